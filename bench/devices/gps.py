"""A simulated GPS receiver."""

import itertools
from collections.abc import Iterator
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from bench.devices.conditions import Receiver, within
from bench.devices.port import Pace, PtyDevice
from waveform.timebase import NS_PER_S, to_datetime

_POSITION = "4730.0000,N,00830.0000,E"


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def sentences(second: int, *, has_fix: bool = True, is_leap_second: bool = False) -> bytes:
    """What a receiver says of a UTC second, or of the leap second that follows it."""
    utc = to_datetime(second * NS_PER_S)
    clock = f"{utc:%H%M}{utc.second + is_leap_second:02}.00"
    status, mode, quality = ("A", "A", "1,09") if has_fix else ("V", "N", "0,00")
    return (
        sentence(f"GNRMC,{clock},{status},{_POSITION},0.0,,{utc:%d%m%y},,,{mode}")
        + sentence(f"GNGGA,{clock},{_POSITION},{quality},0.9,420.0,M,47.3,M,,")
        + sentence(f"GNZDA,{clock},{utc:%d,%m,%Y},00,00")
    )


def pulses(receiver: Receiver, start_ns: int, seed: int) -> Iterator[tuple[float, bool]]:
    """For every second from the start: when its pulse is due, and whether it comes."""
    random = np.random.default_rng([seed, 1])
    for _, time_s in _seconds(start_ns):
        jitter_s = random.normal() * receiver.pps_jitter_ns / NS_PER_S
        yield time_s + jitter_s, not within(receiver.pps_dropouts, time_s)


def bursts(receiver: Receiver, start_ns: int, seed: int) -> Iterator[tuple[float, bytes]]:
    """For every second from the start: when its sentences are sent, and their text."""
    random = np.random.default_rng([seed, 2])
    for second, time_s in _seconds(start_ns):
        delay_s = receiver.nmea_delay_s + random.uniform(-1, 1) * receiver.nmea_jitter_s
        has_fix = not within(receiver.no_fix, time_s)
        text = sentences(second + receiver.date_error_s, has_fix=has_fix)
        yield time_s + delay_s, b"" if within(receiver.nmea_dropouts, time_s) else text


def _seconds(start_ns: int) -> Iterator[tuple[int, float]]:
    for second in itertools.count(-(-start_ns // NS_PER_S)):
        yield second, (second * NS_PER_S - start_ns) / NS_PER_S


class SimulatedGps(PtyDevice):
    """Writes NMEA to a port of its own. Share the ADC's pace, which must be real time."""

    def __init__(
        self, path: Path, start_ns: int, pace: Pace, receiver: Receiver, seed: int = 0
    ) -> None:
        if pace.speed != 1:
            raise ValueError("sentences on their own port can be paired only in real time")
        super().__init__(path)
        self._pace = pace
        self._bursts = bursts(receiver, start_ns, seed)
        self._due_s, self._text = next(self._bursts)

    def _work(self, received: bytes) -> float:
        if (wait_s := self._pace.wait_s(self._due_s)) > 0:
            return wait_s
        self._unsent[:] = self._text  # a UART does not wait for its reader
        self._due_s, self._text = next(self._bursts)
        return 0.0
