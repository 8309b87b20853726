"""Signals whose every sample can be checked, and ways to wait for what devices deliver."""

import time
from itertools import pairwise

import numpy as np

from firmware_interface.assembler import BlockAssembler
from firmware_interface.config import ChannelConfig
from firmware_interface.frame_stream import FrameStream
from waveform.signals import Block
from waveform.timebase import from_iso

START_NS = from_iso("2026-03-14T09:00:00.3Z")
RATE_HZ = 1_920
COUNTER_CHANNELS = (
    ChannelConfig("VA", "voltage", "a", 0, 1.0),
    ChannelConfig("IA", "current", "a", 1, 1.0),
)
_BASE = 30_000


def counter(seconds, start_ns=START_NS, rate_hz=RATE_HZ):
    """A signal in which each sample spells its own index."""
    end = round(seconds * rate_hz)
    for first in range(0, end, rate_hz):
        indices = np.arange(first, min(first + rate_hz, end))
        yield Block(first, start_ns, rate_hz, np.array(np.divmod(indices, _BASE), np.float32))


def spelt_indices(block):
    return (block.samples[0].astype(np.int64) * _BASE + block.samples[1]).astype(np.int64)


def assemble(pieces, channels=COUNTER_CHANNELS, rate_hz=RATE_HZ):
    stream, assembler = FrameStream(), BlockAssembler(channels, rate_hz)
    blocks = [block for piece in pieces for block in assembler.take(stream.feed(piece, 0))]
    return blocks + assembler.flush(), stream, assembler


def assert_time_never_jumps_without_a_gap(blocks):
    for earlier, later in pairwise(blocks):
        assert later.first_index >= earlier.end_index
        if later.first_index == earlier.end_index:
            assert abs(later.start_ns - earlier.time_ns(earlier.end_index)) <= 20_002


def assert_counter_is_true(blocks, start_ns=START_NS, rate_hz=RATE_HZ):
    """No sample is joined to a wrong neighbour, and no time is further out than it admits."""
    assert_time_never_jumps_without_a_gap(blocks)
    for block in blocks:
        indices = spelt_indices(block)
        assert (np.diff(indices) == 1).all()
        for index, spelt in ((block.first_index, indices[0]), (block.end_index - 1, indices[-1])):
            true_ns = start_ns + round(int(spelt) * 1e9 / rate_hz)
            if block.clock.state != "unsynchronised":
                assert abs(block.time_ns(index) - true_ns) <= block.clock.uncertainty_ns
    for earlier, later in pairwise(blocks):
        if later.first_index == earlier.end_index:
            assert spelt_indices(later)[0] == spelt_indices(earlier)[-1] + 1


def read_until(acquisition, condition, limit_s=90):
    """The blocks read until `condition(blocks)` holds."""
    blocks, deadline_s = [], time.monotonic() + limit_s
    while not condition(blocks):
        assert time.monotonic() < deadline_s, acquisition.health()
        blocks += acquisition.read(0.05)
    return blocks


def await_problem(acquisition, words):
    read_until(acquisition, lambda _: words in " ".join(acquisition.health().problems))


def is_locked(blocks):
    return bool(blocks) and blocks[-1].clock.state == "locked"
