import comtrade
import numpy as np
import pytest

from tests.support.recorder import supply
from waveform.files.atomic import write_atomically
from waveform.files.comtrade.writer import write_comtrade, zip_comtrade
from waveform.files.records import open_record
from waveform.signals import PHASES, THREE_PHASE, Channel, Layout, Record
from waveform.timebase import ClockQuality, from_iso, to_datetime

START_NS = from_iso("2026-03-04T09:00:01.25Z")


def test_a_record_comes_back_exactly(tmp_path):
    fields = tuple(Channel(f"E{phase.upper()}", "efield", phase) for phase in PHASES)
    layout = Layout(fields + THREE_PHASE[3:], 15_360.123456, 60.0)
    samples = supply(np.arange(40_000) / layout.rate_hz, 60).astype(np.float32)
    samples[1, 500:520] = np.nan
    record = Record(layout, START_NS + 789, samples, "Pôle 7", ClockQuality("holdover", 10_000))
    write_comtrade(tmp_path / "a.cfg", record)
    (tmp_path / "b.zip").write_bytes(zip_comtrade("../b", record))
    for name in ("a.cfg", "b.zip"):
        back = open_record(tmp_path / name).read()
        assert (back.layout, back.start_ns) == (layout, record.start_ns)
        assert (back.station, back.clock) == (record.station, record.clock)
        np.testing.assert_array_equal(back.samples, samples)


def test_the_comtrade_package_reads_what_we_write(tmp_path):
    samples = supply(np.arange(300) / 4000).astype(np.float32)
    write_comtrade(
        tmp_path / "a.cfg", Record(Layout(THREE_PHASE, 4000, 50), START_NS, samples, "a,b")
    )
    theirs = comtrade.load(str(tmp_path / "a.cfg"))
    assert theirs.analog_channel_ids == [channel.name for channel in THREE_PHASE]
    assert theirs.start_timestamp == to_datetime(START_NS).replace(tzinfo=None)
    np.testing.assert_array_equal(np.array(theirs.analog, np.float32), samples)
    np.testing.assert_allclose(theirs.time, np.arange(300) / 4000, atol=1e-7)


def test_a_failed_write_leaves_no_draft(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(IsADirectoryError):
        write_atomically(tmp_path / "taken", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_the_time_quality_of_a_locked_clock_follows_its_uncertainty(tmp_path):
    layout = Layout(THREE_PHASE, 3_200, 50)
    for bound_ns, code in (400, "0"), (50_000_000, "9"):
        clock = ClockQuality("locked", bound_ns)
        write_comtrade(tmp_path / "r.cfg", Record(layout, START_NS, np.ones((6, 64)), "", clock))
        assert (tmp_path / "r.cfg").read_text().split()[-1] == f"{code},0"
