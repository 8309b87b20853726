import struct
import zlib
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.devices.microcontroller import MicrocontrollerModel
from firmware_interface.config import ChannelConfig
from firmware_interface.frames import MAGIC, SAMPLES_HEAD, Frame, FrameDecoder, Kind
from tests.support.devices import (
    COUNTER_CHANNELS,
    RATE_HZ,
    assemble,
    assert_counter_is_true,
    counter,
    spelt_indices,
)

SECONDS = 8


def samples_frame(counts, first_index=0, *, run_id=7, bits=16, period=1, channel_count=None):
    counts = np.array(counts, "<i2" if bits == 16 else "<i4")
    channel_count = counts.shape[1] if channel_count is None else channel_count
    head = SAMPLES_HEAD.pack(first_index, 0, 0, 0, RATE_HZ, period, channel_count, bits)
    return Frame(Kind.SAMPLES, run_id, 1, head + counts.tobytes()).encode()


@cache
def clean_stream():
    return b"".join(MicrocontrollerModel(counter(SECONDS), COUNTER_CHANNELS).frames())


def cut(data, places):
    return [data[a:b] for a, b in pairwise([0, *sorted(places), len(data)])]


def test_a_frame_is_laid_out_as_documented():
    body = bytes.fromhex("a557475a 01 82 0200 04030201 09000000 beef")
    encoded = Frame(Kind.CONFIGURE, 0x01020304, 9, b"\xbe\xef").encode()
    assert encoded == body + zlib.crc32(body).to_bytes(4, "little")


@given(st.lists(st.binary(max_size=40) | st.just(MAGIC * 5), max_size=6), st.integers(1, 30))
def test_frames_are_found_in_pieces_of_any_size(payloads, size):
    data = b"\0\0".join(Frame(1, 2, 3, payload).encode() for payload in payloads)
    decoder = FrameDecoder()
    found = [f for piece in cut(data, range(0, len(data), size)) for f in decoder.feed(piece)]
    assert [bytes(frame.payload) for frame in found] == payloads
    assert decoder.crc_errors == 0


def test_every_single_bit_error_costs_that_frame_alone():
    victim = Frame(1, 2, 3, b"victim").encode()
    others = [Frame(1, 2, number, bytes(6_000)).encode() for number in (4, 5, 6)]
    for bit in range(8 * len(victim)):
        damaged = (int.from_bytes(victim) ^ 1 << bit).to_bytes(len(victim))
        found = FrameDecoder().feed(damaged + b"".join(others))
        assert [frame.sequence for frame in found] == [4, 5, 6]


def test_a_newer_version_is_told_from_damage():
    body = MAGIC + struct.pack("<BBHII", 2, 1, 0, 0, 0)
    decoder = FrameDecoder()
    assert decoder.feed(body + zlib.crc32(body).to_bytes(4, "little")) == []
    assert (decoder.unknown_version, decoder.crc_errors) == (2, 0)


def test_inputs_are_picked_scaled_and_watched_for_clipping():
    channels = [
        ChannelConfig("IA", "current", "a", 2, -0.5),
        ChannelConfig("VA", "voltage", "a", 0, 2),
    ]
    frame = samples_frame([[1, 32767, -32768], [32767, 0, -32768], [-3, 0, 4]])
    (block,), _, assembler = assemble([frame], channels)
    assert block.samples.tolist() == [[16384, 16384, -2], [2, 65534, -6]]
    assert block.samples.dtype == np.float32
    assert assembler.clipped.tolist() == [2, 1]


def test_24_bit_counts_keep_every_bit():
    (block,), _, assembler = assemble([samples_frame([[2**23 - 1, 1 - 2**23]], bits=24)])
    assert block.samples.tolist() == [[2**23 - 1], [1 - 2**23]]
    assert assembler.clipped.tolist() == [1, 0]


@pytest.mark.parametrize("fault", [{"period": 0}, {"bits": 40}, {"channel_count": 3}])
def test_a_sound_frame_with_impossible_contents_yields_nothing(fault):
    blocks, stream, _ = assemble([samples_frame([[1, 2]], **fault)])
    assert (blocks, stream.malformed_frames) == ([], 1)


def test_samples_at_another_rate_are_withheld_with_the_reason():
    blocks, _, assembler = assemble([samples_frame([[1, 2]], period=2)])
    assert blocks == []
    assert assembler.problems() == [
        "The ADC gives 2 inputs at 960 samples/s, but 2 at 1920 are configured."
    ]


def test_a_restart_is_a_gap_even_when_the_indices_happen_to_follow_on():
    frames = [samples_frame([[1, 2]], 0, run_id=1), samples_frame([[3, 4]], 1, run_id=2)]
    (before, after), _, assembler = assemble(frames)
    assert after.first_index > before.end_index
    assert (assembler.restarts, assembler.gaps) == (1, 1)


def test_a_restart_under_the_same_run_id_is_noticed():
    frames = [samples_frame([[0, 0]], 10**9), *(samples_frame([[1, n]], n) for n in range(60))]
    blocks, _, assembler = assemble(frames)
    assert blocks[-1].samples[1, -1] == 59
    assert assembler.restarts == 1


def test_a_clean_stream_gives_every_sample_and_locks():
    blocks, _, assembler = assemble([clean_stream()])
    assert_counter_is_true(blocks)
    assert np.concatenate([spelt_indices(b) for b in blocks]).tolist() == [
        *range(SECONDS * RATE_HZ)
    ]
    assert [block.clock.state for block in blocks[30:]] == ["locked"] * 50
    assert (assembler.gaps, assembler.clock_steps) == (0, 1)


places = st.integers(0, 999_983).map(lambda n: n * 7_919 % len(clean_stream()))
lengths = st.integers(1, 600) | st.integers(1, 30_000)
damages = st.one_of(
    st.tuples(st.just("overwrite"), places, st.binary(min_size=1, max_size=20)),
    st.tuples(st.just("insert"), places, st.binary(max_size=20).map(lambda noise: MAGIC + noise)),
    st.tuples(st.just("drop"), places, lengths),
    st.tuples(st.sampled_from(["echo", "move"]), places, st.tuples(places, lengths)),
)


def damaged(data, kind, place, detail):
    if kind == "overwrite":
        return data[:place] + detail + data[place + len(detail) :]
    if kind == "insert":
        return data[:place] + detail + data[place:]
    if kind == "drop":
        return data[:place] + data[place + detail :]
    start, length = detail
    rest = data if kind == "echo" else data[:start] + data[start + length :]
    return rest[:place] + data[start : start + length] + rest[place:]


@settings(max_examples=300)
@given(st.lists(damages, min_size=1, max_size=12), st.lists(places, max_size=30))
def test_no_damage_yields_a_wrong_sample_or_a_wrong_time(damage, cuts):
    data = clean_stream()
    for step in damage:
        data = damaged(data, *step)
    blocks, _, _ = assemble(cut(data, cuts))
    assert_counter_is_true(blocks)
    whole, _, _ = assemble([data])
    assert [(b.first_index, b.start_ns) for b in blocks] == [
        (b.first_index, b.start_ns) for b in whole
    ]


@given(st.lists(places, min_size=1, max_size=10))
def test_a_damaged_byte_costs_one_frame_at_most(bad_places):
    data = bytearray(clean_stream())
    for place in bad_places:
        data[place] ^= 0x55
    blocks, _, _ = assemble([bytes(data), bytes(16_384)])
    kept = sum(block.samples.shape[1] for block in blocks)
    assert kept >= SECONDS * RATE_HZ - len(bad_places) * (RATE_HZ // 30)
