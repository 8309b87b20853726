"""The SPI source, with the bus and the READY line simulated as docs/frames.md describes them."""

import errno
import os
import subprocess
import time
from contextlib import closing

import gpiod
import pytest
from gpiod.line import Edge, Value

from bench.devices.conditions import Conditions
from bench.devices.microcontroller import MicrocontrollerModel
from firmware_interface.acquisition import Acquisition
from firmware_interface.config import GpsConfig, SpiSource
from firmware_interface.sources import spi
from tests.support.devices import (
    COUNTER_CHANNELS,
    RATE_HZ,
    assert_counter_is_true,
    await_problem,
    counter,
    is_locked,
    read_until,
)
from tests.support.spidev import fake_spidev


class Peripheral:
    """Stands for both the spidev device and the gpiod line request."""

    def __init__(self):
        self.model = MicrocontrollerModel(
            counter(1e5), COUNTER_CHANNELS, Conditions(corrupt_share=0.02)
        )
        self.unsent = b""
        self.ready = self.is_requested = False
        self.failures = 0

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

    def exchange(self, outgoing):
        assert (self.ready, len(outgoing)) == (True, 4_096)
        self.ready = False
        self.unsent += self.model.answer(outgoing)
        while self.model.running and len(self.unsent) < 4_096:
            self.unsent += self.model.next_frames()
        incoming, self.unsent = self.unsent[:4_096], self.unsent[4_096:]
        if self.failures:
            self.failures -= 1
            raise OSError(errno.EIO, "Input/output error")
        return incoming


@pytest.fixture
def peripheral(monkeypatch):
    peripheral = Peripheral()
    fake_spidev(monkeypatch, peripheral.exchange)
    monkeypatch.setattr(gpiod, "request_lines", peripheral.request_lines)
    return peripheral


def acquire(device=os.devnull):
    source = SpiSource(device, RATE_HZ)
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
    assert not peripheral.is_requested


def test_a_ready_line_in_use_is_reported(peripheral):
    peripheral.is_requested = True
    with acquire() as acquisition:
        await_problem(acquisition, "READY, line 25 of /dev/gpiochip0, cannot be used")
        assert not acquisition.health().connected


def test_the_ioctls_are_those_of_the_kernels_header():
    facts = f"""
        SPI_IOC_WR_MODE == {spi.SET_MODE} && SPI_IOC_MESSAGE(1) == {spi.TRANSFER_ONE}
        && sizeof(struct spi_ioc_transfer) == {spi.TRANSFER.size}
        && offsetof(struct spi_ioc_transfer, rx_buf) == 8
        && offsetof(struct spi_ioc_transfer, len) == 16
        && offsetof(struct spi_ioc_transfer, speed_hz) == 20"""
    headers = "".join(f"#include <{h}.h>\n" for h in ("stddef", "sys/ioctl", "linux/spi/spidev"))
    source = f'{headers}_Static_assert({facts}, "");'
    compiler = subprocess.run(["gcc", "-fsyntax-only", "-xc", "-"], input=source, text=True)
    assert compiler.returncode == 0


def test_a_missing_device_is_reported(tmp_path):
    with acquire(device=str(tmp_path / "spidev9.9")) as acquisition:
        await_problem(acquisition, "spidev9.9 cannot be read: No such file")
        assert acquisition.read(0) == []
