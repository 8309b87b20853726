"""Timed blocks from whichever source is configured."""

import time
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Event

from firmware_interface.assembler import BlockAssembler
from firmware_interface.clock.keeper import UNKNOWN_NS
from firmware_interface.config import (
    FROM_FRAMES,
    ChannelConfig,
    GpsConfig,
    IioSource,
    LiveSource,
    ReplaySource,
    SerialSource,
    SourceConfig,
    live_layout,
)
from firmware_interface.health import DeviceHealth
from firmware_interface.readings import Counts, HostClockSet, LocalPulse, LocalText, Reading
from firmware_interface.sources.device import POLL_S, DeviceReader, InputDevice
from firmware_interface.sources.gps import gps_devices
from firmware_interface.sources.iio import IioBuffer
from firmware_interface.sources.microcontroller import Microcontroller
from firmware_interface.sources.replay import RecordPlayer
from firmware_interface.sources.serial_port import SerialPort
from firmware_interface.sources.spi import SpiPort
from waveform.signals import Block, Layout
from waveform.timebase import ClockQuality

_QUEUED_READS = 300  # about 10 s; past that the device overruns, and counts it
_MOST_BLOCKS_A_READ = 10  # about a second, so that a backlog does not starve the caller's loop
_FLUSH_AFTER_S = 0.5  # five blocks' time without samples, after which a partial block is passed on
_ABSENT_AFTER_S = 2.0  # longer than the handshake takes to retry
_CLOCK_SET_NS = 200_000_000  # far more than NTP slews between two reads, so the clock was stepped
_NO_CLOCK = ClockQuality("unsynchronised", UNKNOWN_NS)


class Acquisition:
    """Opens the devices and keeps them open. An absent one is a problem in `health`, not an error.

    Only the constructor raises, for channels that contradict each other or an unreadable record.
    """

    def __init__(
        self,
        source: SourceConfig,
        channels: Sequence[ChannelConfig],
        gps: GpsConfig,
        nominal_hz: float,
    ) -> None:
        self._source = (
            RecordPlayer(source)
            if isinstance(source, ReplaySource)
            else _Live(source, channels, gps, nominal_hz)
        )
        self.layout: Layout = self._source.layout

    @property
    def finished(self) -> bool:
        """Whether a replay has reached its end. A live source never does."""
        return self._source.finished

    def read(self, timeout_s: float) -> list[Block]:
        """The next blocks, of about 100 ms each, or none if none came in time."""
        return self._source.read(timeout_s)

    def health(self) -> DeviceHealth:
        return self._source.health()

    def close(self) -> None:
        self._source.close()


class _Live:
    finished = False

    def __init__(
        self,
        source: LiveSource,
        channels: Sequence[ChannelConfig],
        gps: GpsConfig,
        nominal_hz: float,
    ) -> None:
        self.layout = live_layout(channels, source.rate_hz, nominal_hz)
        self._assembler = BlockAssembler(
            channels, source.rate_hz, gps.week_rollovers, source.adc_delay_us or 0.0
        )
        elsewhere = {LocalPulse: gps.pps, LocalText: gps.nmea}
        self._unwanted = tuple(kind for kind, place in elsewhere.items() if place != FROM_FRAMES)
        self._queue: Queue[Sequence[Reading]] = Queue(_QUEUED_READS)
        self._closing = Event()
        self._sampled_s = -float("inf")
        self._boot_ns = _boot_ns()
        self._adc = _adc_device(source, [channel.input for channel in channels])
        self._readers = [DeviceReader(d, self._deliver) for d in (self._adc, *gps_devices(gps))]

    def read(self, timeout_s: float) -> list[Block]:
        deadline_s = time.monotonic() + timeout_s
        blocks: list[Block] = []
        while len(blocks) < _MOST_BLOCKS_A_READ:
            wait_s = 0.0 if blocks else min(deadline_s - time.monotonic(), _FLUSH_AFTER_S)
            try:
                readings = self._queue.get(timeout=max(wait_s, 0.0))
            except Empty:
                if time.monotonic() - self._sampled_s > _FLUSH_AFTER_S:
                    blocks += self._assembler.flush()
                if blocks or time.monotonic() >= deadline_s:
                    break
            else:
                blocks += self._assembler.take(readings)
        return blocks

    def health(self) -> DeviceHealth:
        assembler, adc = self._assembler, self._adc
        is_sampling = time.monotonic() - self._sampled_s < _ABSENT_AFTER_S or self._queue.full()
        connected = is_sampling and not self._readers[0].failure
        latest = assembler.latest if connected else None
        faults = [reader.failure or reader.device.problem for reader in self._readers]
        names = [channel.name for channel in self.layout.channels]
        return DeviceHealth(
            connected=connected,
            clock=latest.clock if latest else _NO_CLOCK,
            firmware_version=adc.firmware_version,
            rate_hz=latest.rate_hz if latest else None,
            gaps=assembler.gaps,
            lost_samples=assembler.lost_samples,
            overruns=adc.overruns,
            crc_errors=adc.crc_errors,
            restarts=assembler.restarts,
            clock_steps=assembler.clock_steps,
            clipped=dict(zip(names, assembler.clipped.tolist(), strict=True)),
            satellites=assembler.timekeeper.receiver.satellites,
            problems=(*filter(None, faults), *(assembler.problems() if connected else ())),
        )

    def close(self) -> None:
        self._closing.set()
        for reader in self._readers:
            reader.stop()

    def _deliver(self, readings: Sequence[Reading]) -> None:
        wanted = [reading for reading in readings if not isinstance(reading, self._unwanted)]
        if any(isinstance(reading, Counts) for reading in readings):
            self._sampled_s = time.monotonic()
            if self._clock_was_set():
                wanted.append(HostClockSet())
        while not self._closing.is_set():
            with suppress(Full):
                self._queue.put(wanted, timeout=POLL_S)
                return

    def _clock_was_set(self) -> bool:
        before_ns, self._boot_ns = self._boot_ns, _boot_ns()
        return abs(self._boot_ns - before_ns) > _CLOCK_SET_NS


def _boot_ns() -> int:
    """When this computer booted, by its own clock. It moves only when that clock is set."""
    # A pause between the two clocks' readings gives too early an answer, so take the best of a few.
    return max(time.time_ns() - time.monotonic_ns() for _ in range(3))


def _adc_device(source: LiveSource, inputs: list[int]) -> InputDevice[Reading]:
    if isinstance(source, IioSource):
        return IioBuffer(source, inputs)
    if isinstance(source, SerialSource):
        port = SerialPort(source.port, source.baud, flow_control=bool(source.flow_control))
        return Microcontroller(source.port, port, source.rate_hz, max(inputs) + 1)
    return Microcontroller(source.device, SpiPort(source), source.rate_hz, max(inputs) + 1)
