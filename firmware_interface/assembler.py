"""Gathers readings into timed, scaled blocks. It does no I/O."""

from collections.abc import Iterable, Sequence

import numpy as np

from firmware_interface.clock.keeper import UNKNOWN_NS, Estimate, Timekeeper
from firmware_interface.config import ChannelConfig
from firmware_interface.handshake import RATE_TOLERANCE
from firmware_interface.readings import AdcRun, Counts, HostClockSet, Reading
from waveform.arrays import Floats, Integers
from waveform.signals import Block
from waveform.timebase import NS_PER_S, ClockQuality

BLOCK_S = 0.1  # trades detection latency against the overhead of each block
MAX_NUDGE_NS = 20_000  # between blocks; a larger correction is spread out, or else is a gap


class BlockAssembler:
    """Indices only ever rise. Lost samples, a restart and a step of the clock each leave a hole."""

    def __init__(
        self,
        channels: Sequence[ChannelConfig],
        rate_hz: float,
        week_rollovers: int = 0,
        delay_us: float = 0.0,
    ) -> None:
        self.latest: Block | None = None
        self.gaps = self.lost_samples = self.restarts = self.clock_steps = 0
        self.clipped = np.zeros(len(channels), np.int64)
        self.timekeeper = Timekeeper(0.0)
        self._rate_hz = rate_hz
        self._week_rollovers = week_rollovers
        self._delay_ns = round(1e3 * delay_us)
        self._inputs = np.array([channel.input for channel in channels])
        self._scales = np.array([[channel.units_per_count] for channel in channels], np.float32)
        self._block_samples = round(0.95 * BLOCK_S * rate_hz)
        self._run: AdcRun | None = None
        self._run_problem: str | None = None
        self._held: list[bytes | memoryview] = []
        self._first_index = self._end_index = self._host_ns = 0  # of what is held, in this run
        self._joined_index: int | None = None  # the run's first index that was seen here
        self._index_shift = 0
        self._next_ns: int | None = None  # the time at `_first_index`, if the last block goes on

    def take(self, readings: Iterable[Reading]) -> list[Block]:
        """The blocks of about 100 ms that these readings complete."""
        blocks = []
        for reading in readings:
            if isinstance(reading, Counts):
                if reading.first_index != self._end_index or self._joined_index is None:
                    blocks += self._skip_to(reading.first_index)
                self._held.append(reading.data)
                self._end_index, self._host_ns = reading.end_index, reading.host_ns
                if self._end_index - self._first_index >= self._block_samples:
                    blocks += self.flush()
            elif isinstance(reading, AdcRun):
                blocks += self.flush()
                self._begin(reading)
            elif isinstance(reading, HostClockSet):
                blocks += self.flush()
                self._forget_host_clock()
            else:
                self.timekeeper.take(reading)
        return blocks

    def flush(self) -> list[Block]:
        """Whatever is held, as a short block."""
        run, held, self._held = self._run, self._held, []
        blocks = []
        if held and run and not self._run_problem:
            self.latest = self._timed(self._scaled(b"".join(held), run), run)
            blocks.append(self.latest)
        self._first_index = self._end_index
        return blocks

    def problems(self) -> list[str]:
        if self._run is None or self._joined_index is None:
            return []
        if self._run_problem:
            return [self._run_problem]
        running_s = (self._end_index - self._joined_index) / self._run.rate_hz
        return self.timekeeper.problems(self._end_index / self._run.rate_hz, running_s)

    def _begin(self, run: AdcRun) -> None:
        self.restarts += self._run is not None
        self._run, self._run_problem, self._joined_index = run, None, None
        self.timekeeper = Timekeeper(run.latency_s, self._week_rollovers)
        needed = int(self._inputs.max()) + 1
        if abs(run.rate_hz / self._rate_hz - 1) > RATE_TOLERANCE or run.channel_count < needed:
            self._run_problem = (
                f"The ADC gives {run.channel_count} inputs at {run.rate_hz:.0f} samples/s, "
                f"but {needed} at {self._rate_hz:.0f} are configured."
            )

    def _skip_to(self, index: int) -> list[Block]:
        blocks = self.flush()
        if self._joined_index is None:
            self._joined_index = index
            self._index_shift = (self.latest.end_index + 1 if self.latest else 0) - index
        else:
            self.lost_samples += index - self._end_index
        self.gaps += self.latest is not None
        self._first_index, self._next_ns = index, None
        return blocks

    def _forget_host_clock(self) -> None:
        self.timekeeper.arrivals.forget()
        if self.latest and self.latest.clock.uncertainty_ns >= UNKNOWN_NS:
            self._step()

    def _step(self) -> None:
        self.clock_steps += 1
        self._index_shift += 1
        self._next_ns = None

    def _scaled(self, data: bytes, run: AdcRun) -> Floats:
        counts: Integers = np.frombuffer(data, "<i2" if run.count_bytes == 2 else "<i4")
        counts = counts.reshape(-1, run.channel_count).T.take(self._inputs, axis=0)
        top = (1 << run.sample_bits - 1) - 1
        if counts.item(counts.argmax()) >= top or counts.item(counts.argmin()) < -top:
            self.clipped += np.count_nonzero((counts >= top) | (counts < -top), axis=1)
        samples = counts.astype(np.float32)
        samples *= self._scales
        return samples

    def _timed(self, samples: Floats, run: AdcRun) -> Block:
        first_s = self._first_index / run.rate_hz
        span_s = (self._end_index - self._first_index) / run.rate_hz
        self.timekeeper.arrivals.add(first_s + span_s - 1 / run.rate_hz, self._host_ns)
        estimate = self.timekeeper.estimate(first_s, span_s)
        start_ns = self._steer(estimate)
        self._next_ns = start_ns + round(span_s / estimate.pace * NS_PER_S)
        behind_ns = abs(estimate.time_ns - start_ns)
        uncertainty_ns = estimate.uncertainty_ns + estimate.leap_uncertainty_ns + behind_ns
        clock = ClockQuality(estimate.state, min(uncertainty_ns, UNKNOWN_NS))
        first_index = self._first_index + self._index_shift
        rate_hz = run.rate_hz * estimate.pace
        return Block(first_index, start_ns - self._delay_ns, rate_hz, samples, clock)

    def _steer(self, estimate: Estimate) -> int:
        """The time to give a block, so that it follows on from the last unless that was wrong."""
        if self._next_ns is None:
            return estimate.time_ns
        error_ns = estimate.time_ns - self._next_ns
        if abs(error_ns) <= MAX_NUDGE_NS:
            return estimate.time_ns
        if abs(error_ns) <= estimate.uncertainty_ns:
            return self._next_ns + (MAX_NUDGE_NS if error_ns > 0 else -MAX_NUDGE_NS)
        self._step()
        return estimate.time_ns
