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
from tests.support.pico import NOISE, Pico, patiently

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
        self.open_path = self.read_edge_events = self.release = lambda *_: None

    def close(self):
        os.close(self._fd)

    def get_value(self, line):
        return self.wait_edge_events(0)

    def wait_edge_events(self, timeout_s):
        return bool(select.select([self._fd], [], [], timeout_s)[0])

    def xfer2(self, outgoing):
        block = b""
        while len(block) < SPI_TRANSFER_BYTES:
            block += os.read(self._fd, SPI_TRANSFER_BYTES - len(block))
        self._transfers += 1
        size = 1_000 if self._transfers in self._broken_transfers else len(outgoing)
        os.write(self._fd, size.to_bytes(2, "little") + bytes(outgoing[:size]))
        return list(block[:size])


def source_on(link, pico, monkeypatch, broken_transfers=()):
    if link != "spi":
        return SerialSource(port=getattr(pico, link))
    wires = SpiWires(pico.spi, broken_transfers)
    monkeypatch.setattr("spidev.SpiDev", lambda: wires)
    monkeypatch.setattr("gpiod.request_lines", lambda *_, **__: wires)
    return SpiSource()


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
