"""The signal that is measured on: a restless supply with a short fault now and then."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bench.devices.adc import wire
from bench.supply import Supply
from waveform.signals import Block
from waveform.timebase import to_ns

SUPPLY = Supply()
CHANNELS = wire(SUPPLY.layout.channels, full_scale_v=20_000, full_scale_a=2_500)
FIRST_FAULT_S = 6.0  # the clock has locked by then

_FAULT_S = 0.004
_FAULT_OHM = 8.0


def with_faults(blocks: Iterator[Block], every_s: float) -> Iterator[Block]:
    """Add a fault of a quarter of a cycle on the phase whose voltage is then highest."""
    period, length = round(every_s * SUPPLY.rate_hz), round(_FAULT_S * SUPPLY.rate_hz)
    onset = round(FIRST_FAULT_S * SUPPLY.rate_hz)
    for block in blocks:
        if onset < block.end_index:
            block = block.with_samples(block.samples.copy())
        while onset < block.end_index:
            during = block.samples[:, onset - block.first_index :][:, :length]
            phase = int(np.abs(during[:3, 0]).argmax())
            during[phase] *= 0.8
            during[3 + phase] += during[phase] / _FAULT_OHM
            onset += period
        yield block


def repeating_supply() -> Iterator[Block]:
    """Five seconds at exactly nominal frequency, over and over: a day of it is cheap to make."""
    steady = replace(SUPPLY, frequency_wander_hz=0, load_wander=0)
    [loop] = steady.blocks(5.0, block_s=5.0)
    for turn in count():
        start_ns = loop.start_ns + to_ns(5.0 * turn)
        yield Block(turn * loop.end_index, start_ns, loop.rate_hz, loop.samples)
