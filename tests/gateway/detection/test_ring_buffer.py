import numpy as np

from gateway.detection.ring_buffer import RingBuffer
from waveform.signals import Block

MS = 1_000_000


def block(first, count):
    """One sample a millisecond, whose value is its index."""
    return Block(first, first * MS, 1_000.0, np.arange(first, first + count, dtype="f4")[None])


def test_reading_across_the_wrap_keeps_order_and_time():
    ring = RingBuffer(1, 100)
    for first in range(0, 270, 30):
        ring.append(block(first, 30), after_gap=False)
    held = ring.around(ring.position_at(200 * MS), before=500, after=500)
    assert held.samples[0].tolist() == list(range(170, 270))
    assert held.start_ns == 170 * MS
    assert ring.position_at(169 * MS) is None


def test_samples_on_either_side_of_a_gap_are_never_joined():
    ring = RingBuffer(1, 100)
    ring.append(block(0, 30), after_gap=False)
    ring.append(block(50, 30), after_gap=True)
    assert ring.position_at(40 * MS) is None
    assert ring.around(ring.position_at(25 * MS), 10, 10).samples[0].tolist() == list(range(15, 30))
    assert ring.around(ring.position_at(55 * MS), 10, 10).samples[0].tolist() == list(range(50, 65))
    assert ring.position_at(90 * MS) == ring.end + 10
