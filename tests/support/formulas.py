"""Waves from formulas, whose truth is known exactly."""

import numpy as np

from waveform.signals import THREE_PHASE, Block, Layout, Record

START_NS = 1_773_478_800_000_000_000
PEAKS = np.array([10_000.0] * 3 + [200.0] * 3)
ANGLES = np.radians([0, -120, 120, -25, -145, 95])


class Wave:
    """A three-phase supply that a test disturbs by editing `samples`."""

    def __init__(self, seconds=1.0, *, per_cycle=128, nominal_hz=50, off_hz=0.07, snr_db=60):
        self.rate_hz, self.nominal_hz = per_cycle * nominal_hz, nominal_hz
        self.hz = nominal_hz + off_hz
        self.times_s = np.arange(round(seconds * self.rate_hz)) / self.rate_hz
        angle = 2 * np.pi * self.hz * self.times_s + ANGLES[:, None]
        self.unit = np.cos(angle)
        self.samples = PEAKS[:, None] * (self.unit + 0.02 * np.cos(5 * angle))
        noise = np.random.default_rng(1).normal(size=self.samples.shape)
        self.noise = noise * PEAKS[:, None] / np.sqrt(2) * 10 ** (-snr_db / 20)

    def during(self, start_s, end_s=np.inf):
        return (self.times_s >= start_s) & (self.times_s < end_s)

    def crest_s(self, row, near_s):
        turns = ANGLES[row] / (2 * np.pi)
        return (round(near_s * self.hz + turns) - turns) / self.hz

    def fault(self, phase, start_s, end_s=np.inf):
        """1 kA in phase with the voltage, which sags by 30 %."""
        row, active = "abc".index(phase), self.during(start_s, end_s)
        self.samples[3 + row] += 1_000 * self.unit[row] * active
        self.samples[row] *= 1 - 0.3 * active
        return self

    def load(self, share, start_s):
        self.samples[3:] *= 1 + share * self.during(start_s)
        return self

    def record(self, rows=range(6)):
        rows = list(rows)
        layout = Layout(tuple(THREE_PHASE[row] for row in rows), self.rate_hz, self.nominal_hz)
        return Record(layout, START_NS, (self.samples + self.noise)[rows].astype(np.float32))


def in_blocks_of(sizes, record):
    """The record's samples in blocks whose sizes go round `sizes`."""
    whole = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    first, count = 0, 0
    while first < whole.end_index:
        end = min(whole.end_index, first + sizes[count % len(sizes)])
        yield from whole.between(first, end).without_missing()
        first, count = end, count + 1
