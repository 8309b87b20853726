"""What the pages say of unusual events and records."""

import html
import re

import pytest
from msgspec.structs import replace

from locator.feeder.model import Feeder, Sensor
from locator.storage import feeders
from tests.support.console import FROM_OUR_PAGE, StoredFeeder
from tests.support.locator import make_feeder

NOWHERE = {"places": ()} | dict.fromkeys(
    ["bus", "line", "fraction", "distance_m", "interval_m", "beyond", "upstream_of", "section"]
)
MODEL_FREE = Feeder(
    "poles",
    50.0,
    20.0,
    tuple(Sensor(f"s{n}", distance_m=2_000.0 * n) for n in range(3)),
    pole_spacing_m=40.0,
)


@pytest.mark.parametrize(
    ("feeder", "answer", "words"),
    [
        (None, {"upstream_of": "head"}, ["Upstream of head", "Direction only"]),
        (None, {"bus": "5", "beyond": "end"}, ["Bus 5", "or beyond sensor end"]),
        (None, {"kind": "unknown", "sensors": (), "detail": None}, ["Not located", "No place"]),
        (
            MODEL_FREE,
            {
                "distance_m": 910.0,
                "interval_m": (860.0, 990.0),
                "section": ("s0", "s1"),
                "pole": 24,
            },
            ["920 m", "Within 80 m", "pole 24, between s0 and s1", "95% interval"],
        ),
        (MODEL_FREE, {"section": ("s0", "s1")}, ["Between s0 and s1", "Section only"]),
        (MODEL_FREE, {"beyond": "s2"}, ["Beyond s2", "Somewhere this way"]),
    ],
)
def test_every_sort_of_answer_is_put_in_words(client, store, feeder, answer, words):
    event_id = StoredFeeder(store, feeder).add_event(**NOWHERE | answer, candidates=())
    for path in ("/", f"/events/{event_id}"):
        page = client.get(path).text
        assert [each for each in words if each not in page] == []


def test_with_no_impedance_model_a_corrected_place_is_the_nearest_pole(client, store):
    path = f"/api/events/{StoredFeeder(store, MODEL_FREE).add_event()}/label"
    assert (
        client.put(path, json={"kind": "unknown", "place": "1,234 m"}).json()["place"] == "1240 m"
    )
    assert "metres" in client.put(path, json={"kind": "unknown", "place": "the barn"}).text


def test_with_no_impedance_model_a_few_poles_off_is_the_same_place(client, store):
    site = StoredFeeder(store, MODEL_FREE)
    for hours, distance_m in enumerate([1_000.0, 1_090.0, 1_400.0], start=1):
        site.add_event(hours, **NOWHERE | {"kind": "incipient_fault", "distance_m": distance_m})
    assert [e["earlier_here"] for e in client.get("/api/events").json()["events"]] == [1, 0, 0]
    assert [s["faults"] for s in client.get("/api/suspects").json()["suspects"]] == [2]
    page = client.get("/events/1").text
    assert "Current along the feeder" in page
    link = html.unescape(re.search(r'href="([^"]*)">All events here', page)[1])
    assert client.get(link).text.count('class="whole-row"') == 2


def test_an_event_outlives_the_buses_and_sensors_of_its_feeder(client, site, store):
    event_id = site.add_event()
    feeder = make_feeder()
    with store.database.writing() as sql:
        shorter = replace(feeder, lines=feeder.lines[:1], sensors=feeder.sensors[:1], loads=())
        feeders.describe_feeders(sql, [shorter])
    assert "Bus 3" in client.get(f"/events/{event_id}").text


@pytest.mark.parametrize(
    ("content", "words"), [(b"", "has no record of this event"), (b"junk", "cannot be read")]
)
def test_a_waveform_that_is_missing_or_damaged_is_explained(client, site, content, words):
    path = f"/events/{(event_id := site.add_event())}/waveforms"
    assert "Not fetched yet" in client.get(path).text
    client.post(path, headers=FROM_OUR_PAGE)
    assert "Fetching from head" in client.get(path).text
    site.send_waveforms(event_id, content)
    assert words in client.get(path).text


@pytest.mark.parametrize("window", [(5, 5), (9, -9), (-1e9, 1e9), (1e8, 2e8)])
def test_any_zoom_shows_some_of_the_record(client, site, window):
    path = f"/events/{(event_id := site.add_event())}/waveforms"
    client.post(path, headers=FROM_OUR_PAGE)
    site.send_waveforms(event_id)
    page = client.get(path, params={"from_ms": window[0], "to_ms": window[1]}).text
    assert page.count('class="trace thin') == 6


def test_a_page_that_has_not_changed_is_not_sent_again(client, site):
    known = {"If-None-Match": client.get("/").headers["etag"]}
    assert client.get("/", headers=known).status_code == 304
    site.add_event()
    assert client.get("/", headers=known).status_code == 200


def test_without_its_database_the_console_says_so_and_recovers(client, store):
    with store.database.writing() as sql:
        sql.execute("ALTER TABLE events RENAME TO elsewhere")
    assert client.get("/").status_code == client.get("/api/events").status_code == 503
    with store.database.writing() as sql:
        sql.execute("ALTER TABLE elsewhere RENAME TO events")
    assert client.get("/").status_code == 200
