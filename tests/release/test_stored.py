"""What the release stored opens whole."""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import pytest

import wavegate
from models import verdict
from models.classifier import EventClassifier
from tests.release.comparing import lost_values
from tests.release.field import LABEL, Centre, digest, serve
from tests.release.installs import TODAY
from tests.release.wire import NO_CONVERTER, decode, is_report, outbox_of, write_gateway
from tests.support.postgres import postgres  # noqa: F401

_CIRCUIT = """\
New Circuit.small basekv=12.47 bus1=source
New Line.one bus1=source bus2=mill r1=0.3 x1=0.4 r0=0.6 x0=1.2 length=1
"""


def test_the_outbox_and_the_event_records(released_state, broker, tap, tmp_path):
    waiting = outbox_of(released_state)
    onsets_ns = sorted(decode(message)["finding"][1] for message in filter(is_report, waiting))
    records = sorted(released_state.glob("records/*.zip"))
    kept = [path.read_bytes() for path in records]

    with TODAY.service("gateway", write_gateway(tmp_path, broker.port, NO_CONVERTER)):
        delivered = tap.drain()
        fetched = [tap.fetch_record(onset_ns) for onset_ns in onsets_ns]

    assert len(onsets_ns) == 3 and records[-1].name.endswith("_asked.zip")
    assert waiting <= delivered
    assert fetched == kept
    for path, peak_a in zip(records, (1_000, 1_000, 100), strict=True):
        samples = wavegate.read_record(path).samples
        with zipfile.ZipFile(path) as archive:
            [header] = (archive.read(name) for name in archive.namelist() if name.endswith(".cfg"))
        assert f",{samples.shape[1]}" in header.decode()
        assert abs(samples[3]).max() == pytest.approx(peak_a, rel=0.02)


@pytest.fixture(params=["sqlite", "postgres"])
def stored(request, release, inputs, tmp_path):
    """A database that the release has filled, and what it showed of it."""
    if request.param == "postgres":
        url = request.getfixturevalue("postgres").create_database()
        (folder := tmp_path / "then").mkdir()
        return serve(folder, inputs, gateways=release, locator=release, database=url)
    served = request.getfixturevalue("as_released")
    for part in Path(served["folder"]).glob("locator.db*"):
        shutil.copy(part, tmp_path)
    return served | {"database": str(tmp_path / "locator.db")}


def test_the_database_with_its_labels_logins_and_learnt_line(stored, inputs, broker, tap, tmp_path):
    centre = Centre(TODAY, tmp_path, inputs, broker.port, stored["database"])
    with centre.running(stored["token"]):
        assert lost_values(stored["contents"], centre.contents()) == []

        [event] = centre.events("north", 1)
        assert LABEL.items() <= event["label"].items()
        with centre.browser(cookies=stored["cookies"]) as ada:
            for page in f"/events/{event['id']}", f"/events/{event['id']}/waveforms", "/fleet":
                assert ada.get(page).status_code == 200
        with centre.browser(cookies=centre.log_in("guest")) as guest:
            assert guest.get("/api/events").status_code == 200
            assert guest.delete(f"/api/events/{event['id']}/label").status_code == 403

        # Without what was learnt, only the section could be named.
        tap.play(inputs["fault_between_sensors"])
        newest = centre.events("poles", 4)[0]
        assert newest["distance_m"] == pytest.approx(inputs["its_distance_m"], abs=200)

        # A route that is there serves a stranger or refuses one, and changes nothing.
        with centre.browser() as stranger:
            statuses = {(m, p): stranger.request(m, p).status_code for m, p in inputs["routes"]}
            assert stranger.get("/no-such-route").status_code == 404
        assert len(statuses) > 25
        assert [route for route, status in statuses.items() if status >= 404] == []


def test_configuration_and_feeder_files(release, inputs, tmp_path):
    made, examples = Path(inputs["folder"]), release.source / "examples"
    (tmp_path / "circuit.dss").write_text(_CIRCUIT)
    release.wavegate(
        ["init", tmp_path / "gateway-plain.toml", "--port", "adc"],
        ["init", tmp_path / "gateway-efield.toml", "--port", "adc", "--efield"],
        ["feeder", "import", tmp_path / "circuit.dss", "--output", tmp_path / "imported.toml"],
    )
    gateways = [*examples.glob("gateway*"), *made.glob("gateway*"), *tmp_path.glob("gateway*")]
    feeders = examples / "feeder.toml", made / "poles.toml", tmp_path / "imported.toml"
    checks = [["feeder", "check", path, "--json"] for path in feeders]

    assert len(gateways) == 7
    TODAY.wavegate(
        ["locator", "--check", "--config", examples / "locator.toml"],
        *(["gateway", "--check", "--config", path] for path in gateways),
    )
    for then, now in zip(release.wavegate(*checks), TODAY.wavegate(*checks), strict=True):
        then, now = json.loads(then), json.loads(now)
        assert now["name"] == then["name"]
        assert (now["coverage"] or {}).get("buses") == (then["coverage"] or {}).get("buses")


def test_a_calibration_still_gives_the_same_volts_and_amps(release, inputs, tmp_path):
    record, calibration = Path(inputs["folder"], "quiet.cfg"), tmp_path / "calibration.toml"
    levels = "--volts", 14_000, "--amps", 210, "--lag-deg", 10
    analyze = "analyze", record, "--calibration", calibration, "--series"
    release.wavegate(
        ["calibrate", "--record", record, *levels, "--out", calibration],
        [*analyze, tmp_path / "then.csv"],
    )
    TODAY.wavegate([*analyze, tmp_path / "now.csv"])

    then, now = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))[5]
        for name in ("then.csv", "now.csv")
    )
    levels = [name for name in then if "rms" in name or "power" in name]
    assert then.keys() <= now.keys() and len(levels) >= 8
    for name in levels:
        assert float(now[name]) == pytest.approx(float(then[name]), rel=0.01), name


def test_the_fleet_s_certificate_authority(release, tmp_path):
    def enrol(sensor):
        member = "--feeder", "north", "--sensor", sensor, "--out", tmp_path / sensor
        return ["fleet", "enrol", fleet, *member]

    fleet = tmp_path / "fleet"
    listing = ["fleet", "list", fleet, "--json"]
    *_, then = release.wavegate(
        ["fleet", "init", fleet, "--host", "127.0.0.1"], enrol("a"), listing
    )
    now, _ = TODAY.wavegate(listing, enrol("b"))

    assert lost_values(json.loads(then), json.loads(now)) == []
    assert (tmp_path / "b/ca.crt").read_bytes() == (tmp_path / "a/ca.crt").read_bytes()


@pytest.fixture(scope="session")
def cases(release, once):
    """Plain events, by their kind."""

    def make(folder):
        kinds = "capacitor_switching", "incipient_fault", "permanent_fault"
        release.wavegate(*(["simulate", folder / kind, "--kind", kind] for kind in kinds))
        return {kind: str(folder / kind) for kind in kinds}

    return once("cases", make)


# The tests have no TensorFlow. The release's shipped models stand in for a user's: the same
# training code made them, and they stay as they are however often today's are retrained.
def test_a_gateway_model_that_a_user_trained(release, cases):
    model = release.source / "models/gateway.tflite"

    classifier = EventClassifier.load(model)

    assert (classifier.problem, classifier.version) == (None, digest(model.read_bytes())[:12])
    for kind, case in cases.items():  # a change in what the model is fed would show here
        assert wavegate.analyze(f"{case}/wmu1.cfg", model=model).events[0].kind == kind


def test_a_locator_model_that_a_user_trained(release, cases, monkeypatch, caplog, tmp_path):
    """A user puts it in the place of the shipped file. One that fails is only logged."""

    def kinds_by(model):
        monkeypatch.setattr(verdict, "LOCATOR_MODEL", model)
        feeder, own = f"{cases['permanent_fault']}/feeder.toml", models / "gateway.tflite"
        return [event.kind for event in wavegate.locate(feeder, cases.values(), model=own)]

    models = release.source / "models"

    assert kinds_by(models / "locator.tflite") == list(cases)
    assert caplog.text == ""
    kinds_by(tmp_path / "absent.tflite")
    assert "absent.tflite" in caplog.text
