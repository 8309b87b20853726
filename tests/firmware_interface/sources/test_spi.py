"""The SPI source, with the bus and the READY line simulated as docs/frames.md describes them."""

import errno
import time
from contextlib import closing

import gpiod
import pytest
import spidev
from gpiod.line import Edge, Value

from bench.devices.conditions import Conditions
from bench.devices.microcontroller import MicrocontrollerModel
from firmware_interface.acquisition import Acquisition
from firmware_interface.config import GpsConfig, SpiSource
from tests.support.devices import (
    COUNTER_CHANNELS,
    RATE_HZ,
    assert_counter_is_true,
    await_problem,
    counter,
    is_locked,
    read_until,
)


class Peripheral:
    """Stands for both the spidev device and the gpiod line request."""

    def __init__(self):
        self.model = MicrocontrollerModel(
            counter(1e5), COUNTER_CHANNELS, Conditions(corrupt_share=0.02)
        )
        self.unsent = b""
        self.ready = self.is_open = self.is_requested = False
        self.failures = 0

    def open_path(self, path):
        self.is_open = True

    def close(self):
        self.is_open = False

    def request_lines(self, chip, consumer, config):
        if self.is_requested:
            raise OSError(errno.EBUSY, "Device or resource busy")
        assert config[25].edge_detection == Edge.RISING
        self.is_requested = True
        return self

    def release(self):
        self.is_requested = False

    def get_value(self, line):
        return Value.ACTIVE if self.ready else Value.INACTIVE

    def wait_edge_events(self, timeout_s):
        time.sleep(0.001)
        self.ready = True
        return True

    def read_edge_events(self):
        return []

    def xfer2(self, outgoing):
        assert (self.ready, self.mode, len(outgoing)) == (True, 3, 4_096)
        self.ready = False
        self.unsent += self.model.answer(bytes(outgoing))
        while self.model.running and len(self.unsent) < 4_096:
            self.unsent += self.model.next_frames()
        incoming, self.unsent = self.unsent[:4_096], self.unsent[4_096:]
        if self.failures:
            self.failures -= 1
            raise OSError(errno.EIO, "Input/output error")
        return list(incoming.ljust(4_096, b"\0"))


@pytest.fixture
def peripheral(monkeypatch):
    peripheral = Peripheral()
    monkeypatch.setattr(spidev, "SpiDev", lambda: peripheral)
    monkeypatch.setattr(gpiod, "request_lines", peripheral.request_lines)
    return peripheral


def acquire(**settings):
    source = SpiSource(rate_hz=RATE_HZ, **settings)
    return closing(Acquisition(source, COUNTER_CHANNELS, GpsConfig(), 60.0))


def test_frames_that_span_transfers_survive_damage_and_a_failed_transfer(peripheral):
    with acquire() as acquisition:
        blocks = read_until(acquisition, is_locked)
        peripheral.failures = 1
        blocks += read_until(acquisition, lambda got: len(got) > 2_000 and not peripheral.failures)
        health = acquisition.health()
    assert_counter_is_true(blocks)
    assert health.crc_errors > 0
    assert health.restarts == 0
    assert not peripheral.is_open
    assert not peripheral.is_requested


def test_a_ready_line_in_use_is_reported(peripheral):
    peripheral.is_requested = True
    with acquire() as acquisition:
        await_problem(acquisition, "READY, line 25 of /dev/gpiochip0, cannot be used")
        assert not acquisition.health().connected


def test_the_real_library_reports_a_missing_device(tmp_path):
    with acquire(device=str(tmp_path / "spidev9.9")) as acquisition:
        await_problem(acquisition, "spidev9.9 cannot be read: No such file")
        assert acquisition.read(0) == []
