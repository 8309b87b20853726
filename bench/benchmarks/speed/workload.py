"""A file of frames, and the timing of a loop over it."""

import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from bench.benchmarks.speed.signal import CHANNELS, SUPPLY, with_faults
from bench.devices.microcontroller import MicrocontrollerModel
from bench.harness.gateway_process import memory_mb
from firmware_interface.assembler import BlockAssembler
from firmware_interface.frame_stream import FrameStream
from waveform.signals import Block

BLOCK_S = 0.1
FAULT_EVERY_S = 60.0
_FRAMES_PER_BLOCK = 3
_Input = TypeVar("_Input")


class Timing(NamedTuple):
    blocks_s: list[float]  # processor time, block by block
    memory_mb: float
    findings: int = 0


class Workload(NamedTuple):
    frames: Path
    block_bytes: list[int]

    @classmethod
    def write(cls, path: Path, seconds: float) -> "Workload":
        signal = with_faults(SUPPLY.blocks(seconds), FAULT_EVERY_S)
        frames = MicrocontrollerModel(signal, CHANNELS).frames()
        with path.open("wb") as file:
            blocks = zip(*[frames] * _FRAMES_PER_BLOCK, strict=False)
            return cls(path, [file.write(b"".join(block)) for block in blocks])

    def chunks(self) -> Iterator[bytes]:
        with self.frames.open("rb") as file:
            yield from map(file.read, self.block_bytes)


def frame_decoder() -> Callable[[bytes], list[Block]]:
    stream, assembler = FrameStream(), BlockAssembler(CHANNELS, SUPPLY.rate_hz)
    return lambda chunk: assembler.take(stream.feed(chunk, host_ns=SUPPLY.start_ns))


def time_each(inputs: Iterable[_Input], work: Callable[[_Input], int]) -> Timing:
    """`work` returns how many findings it made."""
    times_s, findings = [], 0
    for item in inputs:
        began_s = time.thread_time()
        findings += work(item)
        times_s.append(time.thread_time() - began_s)
    return Timing(times_s, memory_mb(peak=True), findings)
