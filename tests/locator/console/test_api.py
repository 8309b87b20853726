"""The JSON API. Every reply is checked against the console's own OpenAPI description."""

import csv
import io
import re
import zipfile

import jsonschema
import pytest
from openapi_spec_validator import validate

from bench.training.recorded import read_labelled
from locator.location.description import public_fields
from tests.support.console import HOUR_NS, NOW_NS, StoredFeeder
from tests.support.locator import heartbeat, make_feeder
from waveform.files.records import open_record
from waveform.protocol.findings import ModeFinding, Oscillation, Spread, SteadySummary, VoltageEvent
from waveform.protocol.health import Rollout
from waveform.timebase import to_iso


@pytest.fixture
def api(client):
    description = client.get("/api/openapi.json").json()

    def call(path, method="get", status=200, json=None, **parameters):
        reply = client.request(method, path, params=parameters, json=json)
        assert reply.status_code == status, reply.text
        operation = description["paths"][re.sub(r"/\d+", "/{id}", path)][method]
        media_type = reply.headers["content-type"].partition(";")[0]
        described = operation["responses"][str(status)]["content"][media_type]
        if status == 200:
            assert set(parameters) <= {parameter["name"] for parameter in operation["parameters"]}
        if media_type != "application/json":
            return reply.content
        schema = described["schema"] | {"components": description["components"]}
        jsonschema.validate(reply.json(), schema, format_checker=jsonschema.FormatChecker())
        return reply.json()

    return call


def ids(reply):
    return [event["id"] for event in reply["events"]]


def test_the_description_is_valid_and_an_empty_console_answers_every_list(client, api):
    description = client.get("/api/openapi.json").json()
    validate(description)
    for name in ("events", "suspects", "voltage-events", "alarms", "gateways", "feeders"):
        assert api(f"/api/{name}")[name.replace("-", "_")] == []
    assert api("/api/trends", feeder="north", sensor="head") == {"intervals": []}


def test_an_event_holds_all_that_locate_prints(api, site, store):
    event_id = site.add_event()
    [event] = api("/api/events")["events"]
    assert event == api(f"/api/events/{event_id}")
    assert set(public_fields(store.event(event_id).answer)) < set(event)
    assert (event["feeder"], event["bus"], event["place"], event["label"]) == (
        "north",
        "3",
        "3",
        None,
    )


def test_events_are_filtered_and_paged(api, site, store):
    old = site.add_event(30, kind="incipient_fault", phases="b", confidence=0.6)
    large = site.add_event(20, peak_a=3_000, bus="4", confidence=0.9)
    south = StoredFeeder(store, make_feeder("south")).add_event(10, confidence=0.9)
    day_ago = to_iso(NOW_NS - 24 * HOUR_NS)
    for filters, wanted in [
        ({}, [south, large, old]),
        ({"feeder": "north"}, [large, old]),
        ({"kind": "incipient_fault"}, [old]),
        ({"phases": "b"}, [old]),
        ({"place": "4"}, [large]),
        ({"place": "Bus 4"}, [large]),
        ({"feeder": "north", "place": "5", "nearby": "true"}, [large]),
        ({"min_confidence": 0.8}, [south, large]),
        ({"min_peak_a": 1_000}, [large]),
        ({"since": day_ago}, [south, large]),
        ({"until": day_ago[:16]}, [old]),  # as a browser's form writes it
        ({"since": "0001-01-02", "until": "9999-01-01", "kind": ""}, [south, large, old]),
        ({"labelled": "true"}, []),
    ]:
        assert ids(api("/api/events", **filters)) == wanted, filters

    first = api("/api/events", limit=2)
    site.add_event(1)  # a new event does not shift the pages
    second = api("/api/events", limit=2, before=first["next"])
    assert (ids(first), ids(second), second["next"]) == ([south, large], [old], None)


@pytest.mark.parametrize(
    "parameters",
    [
        {"kind": "meteor"},
        {"limit": 1_001},
        {"since": "yesterday"},
        {"before": "1; DROP TABLE events"},
        {"min_peak_a": "nan"},
        {"feeder": "a\0b"},
        {"nearby": "true", "place": "3"},
        {"colour": "red"},
    ],
)
def test_a_bad_parameter_is_named(api, parameters):
    assert next(iter(parameters)) in api("/api/events", status=400, **parameters)["error"]


def test_what_does_not_exist_is_not_found(api, site):
    api("/api/events/7", status=404)
    api(f"/api/events/{'9' * 5_000}", status=404)
    api(f"/api/events/{site.add_event()}/waveform.zip", status=404, sensor="head")


def test_a_label_corrects_the_list_and_leaves_the_answer(api, site):
    site.add_event(2, kind="incipient_fault", bus="4")
    path = f"/api/events/{site.add_event()}/label"
    event = api(path, "put", json={"kind": "incipient_fault", "place": " Bus 4", "note": "Splice"})
    assert (event["kind"], event["bus"], event["place"]) == ("permanent_fault", "3", "4")
    assert (event["label"]["kind"], event["label"]["note"]) == ("incipient_fault", "Splice")
    assert event["earlier_here"] == 1
    assert ids(api("/api/events", kind="incipient_fault", labelled=True)) == [event["id"]]

    assert "no bus '99'" in api(path, "put", 400, {"kind": "unknown", "place": "99"})["error"]
    assert "note" in api(path, "put", 400, {"kind": "unknown", "note": "x" * 2_001})["error"]
    assert api(path, "put", json={"kind": "unknown"})["place"] == "4"
    assert api(path, "put", json={"kind": "unknown", "place": None})["place"] is None
    event = api(path, "delete")
    assert (event["place"], event["label"], event["earlier_here"]) == ("3", None, 0)


def test_a_fault_has_happened_before_if_any_fault_has(api, site):
    for hours, kind in enumerate(["permanent_fault", "load_switching", "incipient_fault"], start=1):
        site.add_event(hours, kind=kind)
    site.add_event(9, bus="4")
    assert [event["earlier_here"] for event in api("/api/events")["events"]] == [1, 0, 0, 0]


def test_a_waveform_is_fetched_and_downloaded_as_comtrade(api, site, tmp_path):
    event_id = site.add_event()
    path = f"/api/events/{event_id}/waveforms"
    assert api(path) == {"waveforms": []}
    assert [each["state"] for each in api(path, "put")["waveforms"]] == ["wanted"] * 3
    site.send_waveforms(event_id)
    assert [each["state"] for each in api(path)["waveforms"]] == ["complete"] * 3
    (tmp_path / "a.zip").write_bytes(api(f"/api/events/{event_id}/waveform.zip", sensor="head"))
    assert open_record(tmp_path / "a.zip").read().samples[3].max() == pytest.approx(800, rel=0.01)


def test_reviewed_events_export_as_a_folder_that_training_reads(api, site, tmp_path):
    fetched, unfetched, damaged, unreviewed = (site.add_event(hours) for hours in (1, 2, 3, 4))
    for event_id in (fetched, unfetched, damaged):
        api(f"/api/events/{event_id}/label", "put", json={"kind": "high_impedance_fault"})
    api(f"/api/events/{unreviewed}/waveforms", "put")
    site.send_waveforms(fetched)
    site.send_waveforms(unreviewed)
    site.send_waveforms(damaged, b"not a zip")
    zipfile.ZipFile(io.BytesIO(api("/api/training.zip"))).extractall(tmp_path / "set")
    [example] = read_labelled(tmp_path / "set", pytest.fail)  # only the head carried its current
    assert (example.categories, example.group) == (("high_impedance_fault",), f"event-{fetched}")


def test_the_csv_holds_every_match_and_no_formula(api, store, monkeypatch):
    monkeypatch.setattr("locator.console.exports._BATCH", 2)
    site = StoredFeeder(store, make_feeder("=cmd|' /C calc'!A0"))
    notes = ["+1", '-2,"quoted"', "@SUM(A1)", " \t=1", "a;=1\n=2", "Växjö, 12-3"]
    for hours, note in enumerate(notes, start=1):
        api(
            f"/api/events/{site.add_event(hours)}/label",
            "put",
            json={"kind": "unknown", "note": note},
        )
    site.add_event(9)
    text = api("/api/events.csv", labelled=True).decode()
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    assert [row["note"].replace("'", "") for row in rows] == notes
    assert rows[-1]["note"] == notes[-1]
    assert {row["feeder"] for row in rows} == {f"'{site.feeder.name}"}
    cells = [cell for row in rows for cell in re.split(r"[;\t\n]", row["note"])]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_recurring_faults_are_one_suspect_and_quickening_ones_come_first(api, site):
    for hours, bus in [(200, "2"), (20, "2"), (9, "1"), (4, "2"), (1, "2")]:
        site.add_event(hours, kind="incipient_fault", phases="a", bus=bus)
    for hours in range(290, 0, -40):
        site.add_event(hours, kind="incipient_fault", phases="a", bus="5")
    site.add_event(3, kind="incipient_fault", phases="c", bus="3")  # a neighbour, on another phase
    site.add_event(5, kind="load_switching", bus="2")
    found = [(s["places"], s["trend"]) for s in api("/api/suspects")["suspects"]]
    assert found == [({"2": 4, "1": 1}, "quickening"), ({"5": 8}, "steady")]
    assert [s["faults"] for s in api("/api/suspects", days=0.5)["suspects"]] == [3]


def test_power_quality(api, site):
    long_ago_ns, lately_ns = NOW_NS - 1_000 * HOUR_NS, NOW_NS - HOUR_NS
    for finding in (
        VoltageEvent(long_ago_ns, "swell", 0.1, 1.3, "a"),
        VoltageEvent(lately_ns, "sag", 0.2, 0.5, "ab", "C", itic="no_damage"),
        Oscillation(long_ago_ns, None, "current", 23.0, 0.05, 0.0),
        Oscillation(long_ago_ns, None, "current", 77.0, 0.01, 0.0, component=1),
        ModeFinding(lately_ns, "active_power", 1.2, 4e4, 0.1, -0.01, True, NOW_NS),
        ModeFinding(lately_ns + 1, "voltage", 0.7, 10.0, -0.3, 0.07, False, NOW_NS),
        SteadySummary(lately_ns, 600, Spread(49.9, 50.01, 50.1)),
    ):
        site.add_finding(finding)
    [sag] = api("/api/voltage-events")["voltage_events"]
    assert (sag["magnitude_pu"], sag["type"], sag["itic"]) == (0.5, "C", "no_damage")
    assert len(api("/api/voltage-events", days=60)["voltage_events"]) == 2
    active, cleared = api("/api/alarms")["alarms"]
    assert [part["frequency_hz"] for part in active["components"]] == [23, 77]
    assert (active["cleared"], cleared["cleared"]) == (None, to_iso(NOW_NS))
    assert api("/api/alarms", sensor="end") == {"alarms": [], "open_conductors": []}
    [interval] = api("/api/trends", feeder="north", sensor="head")["intervals"]
    assert interval["frequency_hz"] == 50.01


def test_the_fleet_and_its_roll_out(api, client, site):
    rollout = Rollout("rolled_back", "1.0", "1.1", True, "It did not start.", NOW_NS)
    site.add_heartbeat(heartbeat(backlog=7, rollout=rollout), "head")
    site.add_heartbeat(
        heartbeat(rollout=Rollout("current", "1.1", "1.1")), "end", seen_ns=NOW_NS - HOUR_NS
    )
    gateways = {gateway["sensor"]: gateway for gateway in api("/api/gateways")["gateways"]}
    links = {sensor: gateway["link"] for sensor, gateway in gateways.items()}
    assert links == {"head": "online", "middle": "never_heard", "end": "silent"}
    health = gateways["head"]["health"]
    assert (health["backlog"], health["rollout"]["state"]) == (7, "rolled_back")
    page = client.get("/fleet").text
    for words in ("Release 1.1", "1 of 2 up to date", "1 rolled back", "It did not start."):
        assert words in page
