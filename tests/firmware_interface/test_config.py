from contextlib import closing

import msgspec
import numpy as np
import pytest

from firmware_interface.acquisition import Acquisition
from firmware_interface.config import (
    ChannelConfig,
    GpsConfig,
    ReplaySource,
    SourceConfig,
    live_layout,
)
from tests.support.devices import START_NS, read_until
from waveform.errors import DeviceError, InputError
from waveform.files.comtrade.writer import write_comtrade
from waveform.signals import THREE_PHASE, Layout, Record

VA = {"name": "VA", "quantity": "voltage", "phase": "a", "input": 0, "units_per_count": 0.5}


@pytest.mark.parametrize(
    ("shape", "table", "cause"),
    [
        (SourceConfig, {"kind": "usb"}, "usb"),
        (SourceConfig, {"kind": "serial", "port": "p", "rate": 1}, "unknown field `rate`"),
        (SourceConfig, {"kind": "spi", "rate_hz": 0}, "rate_hz"),
        (ChannelConfig, VA | {"units_per_count": 0}, "units_per_count of VA"),
        (ChannelConfig, VA | {"units_per_count": float("nan")}, "units_per_count of VA"),
        (GpsConfig, {"nmea": "gpsd://localhost:port"}, "Port"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(shape, table, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        msgspec.convert(table, shape)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"input": 1, "phase": "b"}, "same name"),
        ({"name": "VB", "phase": "b"}, "VA and VB use the same input"),
        ({"name": "EA", "input": 1, "quantity": "efield"}, "VA and EA measure the same thing"),
    ],
)
def test_channels_that_contradict_each_other_are_named(second, cause):
    with pytest.raises(DeviceError, match=cause):
        live_layout([ChannelConfig(**VA), ChannelConfig(**VA | second)], 15_360, 60)


def replay(path, speed):
    return closing(Acquisition(ReplaySource(str(path), speed), [], GpsConfig(), 60.0))


@pytest.fixture
def record(tmp_path):
    samples = 100 * np.sin(np.arange(6 * 3_000).reshape(6, -1) / 7)
    samples[:, 1_000:1_010] = np.nan
    record = Record(Layout(THREE_PHASE, 2_000.0, 50.0), START_NS, samples)
    write_comtrade(tmp_path / "a.cfg", record)
    return record


def test_a_record_is_replayed_with_its_own_layout_times_and_gaps(tmp_path, record):
    with replay(tmp_path / "a.cfg", 0) as acquisition:
        blocks = read_until(acquisition, lambda _: acquisition.finished)
        assert acquisition.layout == record.layout
        assert (acquisition.health().gaps, acquisition.health().lost_samples) == (1, 10)
    assert sum(block.samples.shape[1] for block in blocks) == 2_990
    for block in blocks:
        assert block.start_ns == START_NS + 500_000 * block.first_index
        expected = record.samples[:, block.first_index : block.end_index]
        np.testing.assert_allclose(block.samples, expected, atol=0.01)


def test_a_paced_replay_holds_a_block_back_until_it_is_due(tmp_path, record):
    with replay(tmp_path / "a.cfg", 1e-4) as acquisition:
        assert acquisition.read(0.01) == []
        assert not acquisition.finished


def test_a_missing_record_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.cfg"):
        replay(tmp_path / "absent.cfg", 0)
