"""From the faked ADC, through the firmware and each link, to the gateway's timed blocks."""

import itertools
import os
import select
from contextlib import closing

import numpy as np
import pytest

from firmware_interface.acquisition import Acquisition
from firmware_interface.config import ChannelConfig, GpsConfig, SerialSource, SpiSource
from firmware_interface.frames import SPI_TRANSFER_BYTES
from tests.support.devices import await_problem
from tests.support.pico import NOISE, Pico, patiently
from tests.support.spidev import fake_spidev

CHANNELS = [
    ChannelConfig(f"{quantity}_{phase}", quantity, phase, 3 * group + number, 1.0)
    for group, quantity in enumerate(("voltage", "current"))
    for number, phase in enumerate("abc")
]


class SpiWires:
    """spidev and the READY line, joined to the faked Pico. Some transfers may break off."""

    def __init__(self, path, broken_transfers):
        self._fd = os.open(path, os.O_RDWR | os.O_NOCTTY)
        self._broken_transfers = broken_transfers
        self._transfers = 0
        self.read_edge_events = lambda: None

    def release(self):
        os.close(self._fd)

    def get_value(self, line):
        return self.wait_edge_events(0)

    def wait_edge_events(self, timeout_s):
        return bool(select.select([self._fd], [], [], timeout_s)[0])

    def exchange(self, outgoing):
        block = b""
        while len(block) < SPI_TRANSFER_BYTES:
            block += os.read(self._fd, SPI_TRANSFER_BYTES - len(block))
        self._transfers += 1
        size = 1_000 if self._transfers in self._broken_transfers else len(outgoing)
        os.write(self._fd, size.to_bytes(2, "little") + outgoing[:size])
        return block[:size]


def source_on(link, pico, monkeypatch, broken_transfers=()):
    if link != "spi":
        return SerialSource(port=getattr(pico, link))
    wires = SpiWires(pico.spi, broken_transfers)
    fake_spidev(monkeypatch, wires.exchange)
    monkeypatch.setattr("gpiod.request_lines", lambda *_, **__: wires)
    return SpiSource(os.devnull)


def blocks_until(acquisition, is_enough):
    blocks = []
    for _ in patiently():
        blocks += acquisition.read(0.1)
        if blocks and is_enough(blocks):
            break
    return blocks


def run_index(block):
    """Where in its run a block begins, told from its counts, all of which must be in order."""
    counts = block.samples.T.ravel()
    (start,) = (
        start
        for start in np.flatnonzero(counts[0] == NOISE)
        if np.array_equal(counts, NOISE.take(start + np.arange(len(counts)), mode="wrap"))
    )
    return int(start) * pow(len(CHANNELS), -1, len(NOISE)) % len(NOISE)


@pytest.mark.parametrize("link", ["usb", "uart", "spi"])
def test_every_count_arrives_and_is_timed_within_a_microsecond(tmp_path, monkeypatch, link):
    with Pico(tmp_path, speed=4) as pico:
        source = source_on(link, pico, monkeypatch)
        with closing(Acquisition(source, CHANNELS, GpsConfig(), 60.0)) as acquisition:
            blocks = blocks_until(
                acquisition, lambda blocks: sum(b.clock.state == "locked" for b in blocks) >= 10
            )
            assert acquisition.health().firmware_version

    for block in blocks:
        index = run_index(block)
        if block.clock.state == "locked":
            indices = index + len(NOISE) * np.arange(20)  # the counts repeat every 6.5 s
            errors_ns = [abs(block.start_ns - pico.true_time_ns(int(n) * 7_500)) for n in indices]
            assert min(errors_ns) < 1_000


@pytest.mark.parametrize(
    ("link", "trouble", "counter"),
    [
        ("usb", {"stalls_ms": [(500, 600)]}, "overruns"),
        ("usb", {"stalls_ms": [(500, 9_000)]}, "restarts"),
        ("usb", {"converter_lives": [8_000]}, "restarts"),
        ("spi", {}, "crc_errors"),
    ],
)
def test_the_stream_recovers_unaided_and_marks_the_loss(
    tmp_path, monkeypatch, link, trouble, counter
):
    with Pico(tmp_path, speed=4, **trouble) as pico:
        source = source_on(link, pico, monkeypatch, broken_transfers=range(60, 63))
        with closing(Acquisition(source, CHANNELS, GpsConfig(), 60.0)) as acquisition:
            blocks = blocks_until(acquisition, lambda _: getattr(acquisition.health(), counter))
            blocks += blocks_until(acquisition, lambda blocks: len(blocks) >= 10)
            assert acquisition.health().gaps >= 1

    for earlier, later in itertools.pairwise(blocks):
        is_joined = run_index(later) == (run_index(earlier) + earlier.samples.shape[1]) % len(NOISE)
        assert is_joined == (later.first_index == earlier.end_index)


@pytest.mark.parametrize("typed", [b"\r\x03", b"\r\x03\x01"], ids=["prompt", "raw prompt"])
def test_a_board_that_was_left_at_its_prompt_is_reset(tmp_path, monkeypatch, typed):
    monkeypatch.setattr("firmware_interface.sources.microcontroller._RESET_AFTER_S", 1.5)
    with Pico(tmp_path, speed=4) as pico:
        pico.terminal().write(typed)
        pico.wait_for("prompt")
        with closing(Acquisition(SerialSource(pico.usb), CHANNELS, GpsConfig(), 60.0)) as source:
            assert blocks_until(source, len)


def test_more_than_usb_carries_is_refused_with_the_limit(tmp_path):
    with Pico(tmp_path) as pico:
        source = SerialSource(pico.usb, rate_hz=48_000)
        with closing(Acquisition(source, CHANNELS, GpsConfig(), 60.0)) as acquisition:
            await_problem(acquisition, "cannot send 576 kB/s")
            assert "250 kB/s on USB" in acquisition.health().problems[0]


def test_the_delay_of_the_adcs_filter_is_taken_off_the_time(tmp_path):
    with Pico(tmp_path, speed=4) as pico:
        source = SerialSource(pico.usb, adc_delay_us=11)
        with closing(Acquisition(source, CHANNELS, GpsConfig(), 60.0)) as acquisition:
            block = blocks_until(acquisition, lambda got: got[-1].clock.state == "locked")[-1]
    indices = run_index(block) + len(NOISE) * np.arange(20)
    errors_ns = [block.start_ns - pico.true_time_ns(int(n) * 7_500) for n in indices]
    assert min(errors_ns, key=abs) == pytest.approx(-11_000, abs=1_000)
