import os

import numpy as np
import pytest

import wavegate
from tests.support.cli import run, run_json
from tests.support.formulas import START_NS, Wave
from waveform.files.comtrade.writer import write_comtrade
from waveform.timebase import from_iso


@pytest.fixture
def wave():
    wave = Wave(1.5)
    wave.onset_s = wave.crest_s(1, 0.5)
    return wave.fault("b", wave.onset_s, wave.onset_s + 0.1)


@pytest.fixture
def record(tmp_path, wave):
    write_comtrade(path := tmp_path / "fault.cfg", wave.record())
    return path


def test_the_json_has_the_event_and_its_sag(record, wave):
    [found] = run_json("analyze", record)

    assert from_iso(found["start"]) == START_NS and found["start"].endswith("Z")
    assert (found["path"], found["sample_rate_hz"], found["samples"]) == (str(record), 6400, 9600)
    assert found["frequency_hz"] == pytest.approx(wave.hz, abs=0.01)
    [event], [sag] = found["events"], found["voltage_events"]
    assert event["onset_s"] == pytest.approx(wave.onset_s, abs=0.0005)
    assert event["duration_s"] == pytest.approx(0.1, abs=0.003)
    assert event["phases"] == sag["phases"] == "b"
    assert (sag["kind"], sag["type"]) == ("sag", "B")
    assert sag["magnitude_pu"] == pytest.approx(0.7, abs=0.005)
    assert found["oscillations"] == []


def test_a_csv_gives_what_its_comtrade_gives(tmp_path, record, wave):
    table = np.vstack([wave.times_s, wave.record().samples]).T
    np.savetxt(csv := tmp_path / "a.csv", table, "%.9g", ",", header="time_s,VA,VB,VC,IA,IB,IC")
    csv.write_text(csv.read_text().removeprefix("# "))

    [ours], [theirs] = (found["events"] for found in run_json("analyze", csv, record))

    assert [step["kind"] for step in ours.pop("steps")] == [s["kind"] for s in theirs.pop("steps")]
    assert ours == pytest.approx(theirs, abs=0.02)
    assert ours["onset_s"] == pytest.approx(theirs["onset_s"], abs=1e-6)


def test_a_person_is_told_the_channels_and_the_event(record):
    printed = run("analyze", record, "--voltages", "none").stdout

    assert "Channels: IA, IB, IC" in printed
    assert "0.50" in printed


@pytest.mark.parametrize(
    ("name", "content"), [("absent.cfg", None), ("empty.csv", b""), ("photo.cfg", b"\xff\xd8\0\1")]
)
def test_a_bad_file_gets_one_sentence_and_the_others_are_done(tmp_path, record, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)

    result = run("analyze", tmp_path / name, record, "--json")

    assert result.exit_code == 2
    [message], [line] = result.stderr.splitlines(), result.stdout.splitlines()
    assert name in message and record.name in line


@pytest.mark.parametrize("name", ["Müller 将", os.fsdecode(b"M\xfcller")])
def test_any_file_name_comes_back_in_the_json(tmp_path, wave, name):
    write_comtrade(path := tmp_path / f"{name}.cfg", wave.record())

    assert run_json("analyze", path)[0]["path"] == str(path)


def test_a_broken_model_leaves_a_plain_fault_to_physics(tmp_path, record):
    (model := tmp_path / "model.tflite").write_bytes(b"not a model")

    analysis = wavegate.analyze(record, model=model)

    assert [event.kind for event in analysis.events] == ["permanent_fault"]
    assert any("model.tflite" in warning for warning in analysis.warnings)


def test_a_calibration_is_applied(tmp_path, record):
    (calibration := tmp_path / "cal.toml").write_text('[[channel]]\nname = "VB"\ngain = 0.95\n')
    kilovolts = 10 * np.sqrt(1.5)

    [sag] = wavegate.analyze(record, nominal_kv=kilovolts, calibration=calibration).voltage_events

    assert sag.magnitude_pu == pytest.approx(0.7 * 0.95, abs=0.005)


def test_a_record_is_read_in_volts_and_amps(record, wave):
    assert np.allclose(wavegate.read_record(str(record)).samples, wave.record().samples, atol=1)
    with pytest.raises(wavegate.InputError, match="absent"):
        wavegate.read_record(record.with_name("absent.cfg"))
