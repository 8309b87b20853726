"""The IIO source, on a folder laid out as sysfs is and a FIFO in place of the device."""

import os
from contextlib import closing
from threading import Thread

import numpy as np
import pytest

from bench.devices.gps import sentences
from firmware_interface.acquisition import Acquisition
from firmware_interface.assembler import BlockAssembler
from firmware_interface.config import ChannelConfig, GpsConfig, IioSource
from firmware_interface.readings import AdcRun, Counts, HostPulse, HostText
from firmware_interface.sources.scan_indices import LOOKAHEAD_SCANS, ScanIndexer
from tests.support.devices import START_NS, await_problem, read_until

RATE_HZ = 16_000
PERIOD_NS = 62_500
SCAN = np.dtype({"names": ["a", "b", "t"], "formats": [">u2", "<u4", "<i8"], "offsets": [0, 4, 8]})
CHANNELS = [
    ChannelConfig("IA", "current", "a", 2, 2.0),
    ChannelConfig("VA", "voltage", "a", 0, 1.0),
]


@pytest.fixture
def folder(tmp_path):
    files = {"iio:device0/" + name: "0" for name in ("buffer/enable", "current_timestamp_clock")}
    files |= {"iio:device0/trigger/current_trigger": "", "trigger0/name": "timer\n"}
    files |= {"trigger0/sampling_frequency": "100.000000"}
    types = {"voltage0": "be:s12/16>>4", "voltage1": "le:s16/16>>0", "voltage2": "le:u18/32>>0"}
    for index, (name, kind) in enumerate({**types, "timestamp": "le:s64/64>>0"}.items()):
        stem = f"iio:device0/scan_elements/in_{name}"
        files |= {f"{stem}_en": "1", f"{stem}_index": str(index), f"{stem}_type": kind + "\n"}
    for name, text in files.items():
        (tmp_path / "sys" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys" / name).write_text(text)
    os.mkfifo(tmp_path / "iio:device0")
    return tmp_path


def acquire(folder):
    source = IioSource(str(folder / "iio:device0"), RATE_HZ, "timer", str(folder / "sys"))
    return closing(Acquisition(source, CHANNELS, GpsConfig(), 50.0))


def stamps_ns(indices, crystal_ppm=50):
    """As the kernel gives them: some microseconds late, and now and then by whole periods."""
    random = np.random.default_rng(0)
    late_ns = 20_000 + random.exponential(4_000, len(indices))
    late_ns[50::701] += 3 * PERIOD_NS
    true_ns = indices * PERIOD_NS / (1 + crystal_ppm * 1e-6)
    return START_NS + np.maximum.accumulate(true_ns + late_ns).astype(np.int64)


def stretches(stamps):
    indexer = ScanIndexer(RATE_HZ)
    for first in range(0, len(stamps) - LOOKAHEAD_SCANS, 320):
        yield from indexer.stretches(stamps[first : first + 320 + LOOKAHEAD_SCANS])


def test_scans_are_unpacked_and_dropped_ones_become_a_gap(folder):
    indices = np.delete(np.arange(8_000), np.s_[3_000:3_005])
    scans = np.zeros(len(indices), SCAN)
    scans["a"] = (indices % 4_000 - 2_000) << 4 | 0xF
    scans["b"] = 2**17 - indices
    scans["t"] = stamps_ns(indices)
    device = folder / "sys" / "iio:device0"
    with (folder / "iio:device0").open("r+b", 0) as kernel, acquire(folder) as acquisition:
        Thread(target=kernel.write, args=[scans.tobytes()], daemon=True).start()
        blocks = read_until(acquisition, lambda got: got and got[-1].end_index > 7_900)
        health = acquisition.health()
        assert (device / "buffer/enable").read_text() == "1\n"
    assert (health.overruns, health.gaps, health.lost_samples) == (1, 1, 5)
    for block in blocks:
        own = np.arange(block.first_index, block.end_index)
        assert block.samples.tolist() == [(-2 * own).tolist(), (own % 4_000 - 2_000).tolist()]
    assert (device / "scan_elements/in_voltage1_en").read_text() == "0\n"
    assert (device / "trigger/current_trigger").read_text() == "timer\n"
    assert (folder / "sys/trigger0/sampling_frequency").read_text() == "16000\n"
    assert (device / "buffer/enable").read_text() == "0\n"


def test_a_rate_that_belongs_to_the_voltage_inputs_is_set(folder):
    rate = folder / "sys/iio:device0/in_voltage_sampling_frequency"
    rate.write_text("100\n")
    with acquire(folder) as acquisition:
        await_problem(acquisition, "gives no samples")
    assert rate.read_text() == "16000\n"


def test_a_trigger_that_the_driver_refuses_is_explained(folder):
    refusing = folder / "sys/iio:device0/trigger/current_trigger"
    refusing.unlink()
    refusing.mkdir()
    with acquire(folder) as acquisition:
        await_problem(acquisition, "take only their own trigger")


def test_an_input_that_the_driver_lacks_is_named(folder):
    (folder / "sys/iio:device0/scan_elements/in_voltage2_type").unlink()
    with acquire(folder) as acquisition:
        await_problem(acquisition, "in_voltage2_type cannot be read")
        assert not acquisition.health().connected


@pytest.mark.parametrize("jump", [5_000, -3_600 * RATE_HZ], ids=["long loss", "clock set back"])
def test_a_jump_that_cannot_be_counted_begins_a_new_run(jump):
    stamps = stamps_ns(np.arange(4_000))
    stamps[2_000:] += jump * PERIOD_NS
    assert sum(stretch.begins_run for stretch in stretches(stamps)) == 2


def test_kernel_pulses_time_the_scans_within_the_stated_uncertainty():
    script = []
    for stretch in stretches(stamps_ns(np.arange(12 * RATE_HZ))):
        assert not stretch.follows_loss
        count = stretch.scans.stop - stretch.scans.start
        end_index = stretch.first_index + count
        counts = Counts(stretch.first_index, end_index, bytes(6 * count), stretch.end_ns)
        script.append((stretch.end_ns, counts))
    for second in range(START_NS // 10**9 + 1, START_NS // 10**9 + 12):
        script.append((second * 10**9 + 10**8, HostPulse(second * 10**9 + 5_000)))
        script.append((second * 10**9 + 3 * 10**8, HostText(sentences(second), script[-1][0])))
    readings = [reading for _, reading in sorted(script, key=lambda entry: entry[0])]
    assembler = BlockAssembler(CHANNELS, RATE_HZ)
    block = assembler.take([AdcRun(RATE_HZ, 3, 16, 200e-6), *readings])[-1]
    true_ns = START_NS + (block.first_index - assembler.clock_steps) * PERIOD_NS * 20_000 // 20_001
    assert block.clock.state == "locked"
    assert abs(block.start_ns - true_ns) < 50_000 < block.clock.uncertainty_ns < 400_000
