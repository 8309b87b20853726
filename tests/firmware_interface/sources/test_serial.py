"""The whole way from a simulated ADC's pty to timed blocks."""

import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from bench.devices.adc import SimulatedAdc, wire
from bench.devices.conditions import Conditions, Crystal, Receiver
from bench.devices.gps import SimulatedGps, sentences
from bench.devices.port import Pace
from bench.supply import Supply
from firmware_interface.acquisition import Acquisition
from firmware_interface.config import GpsConfig, SerialSource
from firmware_interface.sources import gps, serial_port
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from tests.support.devices import (
    COUNTER_CHANNELS,
    RATE_HZ,
    START_NS,
    assert_counter_is_true,
    await_problem,
    counter,
    is_locked,
    read_until,
    spelt_indices,
)
from waveform.errors import DeviceError
from waveform.report import Report
from waveform.signals import THREE_PHASE, Block

FOR_EVER_S = 1e5


def acquire(port, channels=COUNTER_CHANNELS, rate_hz=RATE_HZ, **gps_settings):
    source = SerialSource(str(port), rate_hz)
    return closing(Acquisition(source, channels, GpsConfig(**gps_settings), 60.0))


def counting_adc(folder, seconds=FOR_EVER_S, conditions=None, speed=0):
    signal = counter(seconds)
    return SimulatedAdc(folder / "adc", signal, COUNTER_CHANNELS, conditions, Pace(speed))


def test_a_rough_adc_gives_the_true_waveform_at_the_true_times(tmp_path):
    def wave(times_s):
        return 1e4 * np.sin(2 * np.pi * 60 * times_s + np.arange(6)[:, None])

    signal = [Block(0, START_NS, 15_360, wave(np.arange(12 * 15_360) / 15_360))]
    channels = wire(THREE_PHASE, full_scale_v=2e4, full_scale_a=2e4)
    receiver = Receiver(pps_jitter_ns=100, nmea_delay_s=0.5, nmea_jitter_s=0.1)
    rough = Conditions(
        Crystal(50, 5), receiver, corrupt_at_s=(7.0,), lost_at_s=(8.0,), overrun_at_s=(9.0,)
    )
    with (
        SimulatedAdc(tmp_path / "adc", signal, channels, rough, Pace(0)) as adc,
        acquire(adc.path, channels, 15_360) as acquisition,
    ):
        blocks = read_until(acquisition, lambda got: got and got[-1].end_index > 11 * 15_360)
        health = acquisition.health()
    assert (health.gaps, health.lost_samples) == (3, 3 * 512)
    assert (health.crc_errors, health.overruns, health.satellites) == (1, 1, 9)
    assert health.firmware_version == "simulated"
    assert np.median([block.samples.shape[1] for block in blocks]) == 1_536
    for block in blocks[65:]:
        offsets_s = np.arange(block.samples.shape[1]) / block.rate_hz
        expected = wave((block.start_ns - START_NS) / 1e9 + offsets_s)
        assert np.abs(block.samples - expected).max() < 1e4 * 377 * 1e-6  # a microsecond's worth


def test_the_last_samples_are_delivered_when_the_adc_falls_silent(tmp_path):
    with counting_adc(tmp_path, 1.01) as adc, acquire(adc.path) as acquisition:
        last = round(1.01 * RATE_HZ) - 1
        read_until(acquisition, lambda got: got and spelt_indices(got[-1])[-1] == last)
        await_problem(acquisition, "sends no samples")
        assert not acquisition.health().connected


def test_a_reader_that_falls_behind_sees_counted_overruns_and_no_false_event(tmp_path):
    supply = Supply(rate_hz=3_840)
    channels = wire(THREE_PHASE, full_scale_v=2e4, full_scale_a=2e3)
    pipeline = Pipeline(supply.layout, PipelineSettings())
    pace = Pace(30)
    with (
        SimulatedAdc(tmp_path / "adc", supply.blocks(), channels, None, pace, 10_000) as adc,
        acquire(adc.path, channels, 3_840) as acquisition,
    ):
        while not adc.model.overruns:  # nothing is read meanwhile
            assert not adc.finished.wait(0.05)
        blocks = read_until(acquisition, lambda _: acquisition.health().gaps)
        blocks += read_until(acquisition, lambda got: len(got) > 20)
        health = acquisition.health()
    assert health.overruns > 0
    assert health.lost_samples % 128 == 0 < health.lost_samples
    findings = [finding for block in blocks for finding in pipeline.feed(block)]
    assert pipeline.gaps > 0
    assert not [finding for finding in findings + pipeline.finish() if isinstance(finding, Report)]


@pytest.mark.parametrize("configured", ["by its link", "by its number"])
def test_a_port_that_vanishes_mid_frame_is_followed_to_its_new_number(
    tmp_path, monkeypatch, configured
):
    monkeypatch.setattr(serial_port, "BY_ID", tmp_path)
    with counting_adc(tmp_path) as adc:
        first_port = adc.path.resolve()
        with acquire(adc.path if configured == "by its link" else first_port) as acquisition:
            blocks = read_until(acquisition, is_locked)
            while not adc.is_backed_up:  # so that frames, whole and partial, are under way
                assert not adc.finished.wait(0.02)
            adc.plug_in()
            assert adc.path.resolve() != first_port
            blocks += read_until(acquisition, lambda _: acquisition.health().gaps)
            blocks += read_until(acquisition, is_locked)
            assert acquisition.health().problems == ()
    assert_counter_is_true(blocks)


def test_an_adc_that_is_absent_at_first_is_reported_and_then_found(tmp_path):
    with acquire(tmp_path / "adc") as acquisition:
        await_problem(acquisition, f"{tmp_path / 'adc'} does not exist")
        assert not acquisition.health().connected
        with counting_adc(tmp_path):
            read_until(acquisition, is_locked)
            assert acquisition.health().problems == ()


def test_a_rebooted_adc_is_started_again(tmp_path):
    with counting_adc(tmp_path) as adc, acquire(adc.path) as acquisition:
        blocks = read_until(acquisition, is_locked)
        adc.reboot()
        blocks += read_until(acquisition, lambda _: acquisition.health().restarts)
        blocks += read_until(acquisition, is_locked)
    assert_counter_is_true(blocks)


def test_a_second_gateway_joins_a_suitable_run_and_replaces_another(tmp_path):
    began_ns = []
    with counting_adc(tmp_path, speed=20) as adc:
        for rate_hz in (RATE_HZ, RATE_HZ, 2 * RATE_HZ):
            with acquire(adc.path, rate_hz=rate_hz) as acquisition:
                blocks = read_until(acquisition, is_locked)
            assert blocks[-1].rate_hz == pytest.approx(rate_hz)
            began_ns.append(adc.model.true_time_ns(0))
    assert began_ns[0] == began_ns[1] < began_ns[2]


def test_with_no_receiver_time_is_this_computers_and_follows_when_that_is_set(
    tmp_path, monkeypatch
):
    day_ns, time_ns = 86_400 * 10**9, time.time_ns
    with (
        counting_adc(tmp_path, conditions=Conditions(receiver=None), speed=1) as adc,
        acquire(adc.path) as acquisition,
    ):
        blocks = read_until(acquisition, bool)
        assert abs(blocks[0].start_ns - time_ns()) < day_ns / 100
        monkeypatch.setattr(time, "time_ns", lambda: time_ns() + day_ns)
        blocks += read_until(acquisition, lambda got: got and got[-1].start_ns > time_ns() + 1e12)
    assert {block.clock.state for block in blocks} == {"unsynchronised"}
    assert_counter_is_true(blocks)


def test_a_second_process_is_refused_the_port_and_does_no_harm(tmp_path):
    script = (
        "import sys; from firmware_interface.sources.serial_port import SerialPort\n"
        "try: SerialPort(sys.argv[1], 9600).open()\n"
        "except Exception as error: sys.exit(str(error))"
    )
    with counting_adc(tmp_path) as adc, acquire(adc.path) as acquisition:
        read_until(acquisition, is_locked)
        second = subprocess.run(
            [sys.executable, "-c", script, adc.path], capture_output=True, text=True
        )
        assert second.stderr == f"{adc.path} is in use by another process; stop that first.\n"
        read_until(acquisition, lambda got: len(got) > 300)
        assert acquisition.health().gaps == 0


def test_a_file_that_is_no_port_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match="file is not a usable serial port"):
        serial_port.SerialPort(str(tmp_path / "file"), 9_600).open()


def test_a_rate_that_the_adc_refuses_is_reported(tmp_path):
    with counting_adc(tmp_path) as adc, acquire(adc.path, rate_hz=100_000) as acquisition:
        await_problem(acquisition, "it takes 1,000 to 50,000 samples/s")
        assert acquisition.read(0) == []


def test_sentences_on_a_port_of_their_own_label_the_pulses(tmp_path):
    with (
        counting_adc(tmp_path, speed=1) as adc,
        SimulatedGps(tmp_path / "gps", START_NS, adc.pace, Receiver(nmea_delay_s=0.1)) as receiver,
        acquire(adc.path, nmea=str(receiver.path)) as acquisition,
    ):
        blocks = read_until(acquisition, is_locked)
    assert_counter_is_true(blocks)


def test_gpsd_is_asked_for_nmea_again_after_it_restarts(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        counting_adc(tmp_path, conditions=Conditions(receiver=None), speed=1) as adc,
        acquire(adc.path, nmea=f"gpsd://127.0.0.1:{server.getsockname()[1]}") as acquisition,
    ):
        server.settimeout(60)
        server.accept()[0].close()
        with server.accept()[0] as client:
            assert client.makefile().readline() == '?WATCH={"enable":true,"nmea":true};\n'
            read_until(acquisition, bool)
            client.sendall(b'{"class":"VERSION"}\r\n' + sentences(START_NS // 10**9))
            read_until(acquisition, lambda _: acquisition.health().satellites)
        assert acquisition.health().satellites == 9


def test_the_kernels_pps_stamps_are_read_once_each(tmp_path, monkeypatch):
    monkeypatch.setattr(gps, "PPS_CLASS", tmp_path)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    stamp = tmp_path / "pps3" / "assert"
    stamp.parent.mkdir()
    stamp.write_text("1773478800.000001000#41\n")
    (device,) = gps.gps_devices(GpsConfig(pps=str(tmp_path / "dev" / "pps3")))
    device.open()
    assert device.read() == []
    stamp.write_text("1773478801.000002345#42\n")
    assert [pulse.host_ns for pulse in device.read()] == [1_773_478_801_000_002_345]
    assert device.read() == []
