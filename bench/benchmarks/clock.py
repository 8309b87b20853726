"""How far sample times are from the truth, from the ADC's bytes to timed blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.devices.conditions import Conditions, Crystal, Receiver
from bench.devices.microcontroller import MicrocontrollerModel
from bench.studies.table import StudyTable
from firmware_interface.assembler import BlockAssembler
from firmware_interface.config import DEFAULT_RATE_HZ, ChannelConfig
from firmware_interface.frame_stream import FrameStream
from waveform.signals import Block
from waveform.timebase import from_iso

_START_NS = from_iso("2026-03-14T09:00:00.3Z")
_CHANNELS = (ChannelConfig("VA", "voltage", "a", 0, 1.0),)
_RECEIVER = Receiver(pps_jitter_ns=100, nmea_delay_s=0.5, nmea_jitter_s=0.1)
_SETTLING_S = 3  # from the third pulse to the sixth, after which drift is fitted
_WARMING = Crystal(50, 5, 600)
_COLUMNS = (
    "conditions",
    "locked after, s",
    "RMS error, ns",
    "worst in the first 3 s, ns",
    "worst after that, ns",
    "worst stated bound, ns",
    "blocks past their bound",
)


def run(*, quick: bool) -> list[StudyTable]:
    seconds = 100 if quick else 1_800
    cases = {
        "50 ppm fast": Conditions(Crystal(50), _RECEIVER),
        "50 ppm fast, swinging 5 ppm in 10 min": Conditions(_WARMING, _RECEIVER),
        "swinging 50 ppm in 10 min": Conditions(Crystal(0, 50, 600), _RECEIVER),
        "the second, 5 % of frames damaged": Conditions(_WARMING, _RECEIVER, corrupt_share=0.05),
    }
    rows = [_row(name, conditions, seconds) for name, conditions in cases.items()]
    for dropout_s in (10, 60):
        receiver = replace(_RECEIVER, pps_dropouts=((30, 30 + dropout_s),))
        name = f"the second, no PPS for {dropout_s} s"
        rows.append(_row(name, Conditions(_WARMING, receiver), 100))
    note = (
        f"{seconds} s of frames at {DEFAULT_RATE_HZ} samples/s (100 s with a dropout), with 100 ns "
        "RMS of PPS jitter and sentences 400 to 600 ms late. The first and last sample of every "
        "block from lock on are compared with the simulated truth. The target is 1,000 ns."
    )
    return [StudyTable("Error of sample times", _COLUMNS, rows, note)]


def _row(name: str, conditions: Conditions, seconds: int) -> tuple[str | float | None, ...]:
    second = Block(0, _START_NS, DEFAULT_RATE_HZ, np.zeros((1, DEFAULT_RATE_HZ), np.float32))
    model = MicrocontrollerModel([second] * seconds, _CHANNELS, conditions)
    indices, errors_ns, bounds_ns = np.array(list(_errors(model))).T
    is_settling = indices < indices[0] + _SETTLING_S * DEFAULT_RATE_HZ
    return (
        name,
        round(int(indices[0]) / DEFAULT_RATE_HZ, 1),
        round(np.sqrt(np.mean(errors_ns**2.0))),
        int(errors_ns[is_settling].max()),
        int(errors_ns[~is_settling].max()),
        int(bounds_ns.max()),
        int((errors_ns > bounds_ns).sum()),
    )


def _errors(model: MicrocontrollerModel) -> Iterator[tuple[int, int, int]]:
    """For each block that has GPS time: its index, its worse end's error and its stated bound."""
    stream, assembler = FrameStream(), BlockAssembler(_CHANNELS, DEFAULT_RATE_HZ)
    for frames in model.frames():
        for block in assembler.take(stream.feed(frames, host_ns=0)):
            if block.clock.state != "unsynchronised":
                error_ns = max(
                    abs(block.time_ns(index) - model.true_time_ns(index - assembler.clock_steps))
                    for index in (block.first_index, block.end_index - 1)
                )
                yield block.first_index, error_ns, block.clock.uncertainty_ns
