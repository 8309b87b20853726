"""A few seconds of samples, straight from a gateway's ADC."""

import time
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from firmware_interface.acquisition import Acquisition
from firmware_interface.health import DeviceHealth
from gateway.config import GatewayConfig
from waveform.signals import Block, Record

_MIN_CYCLES = 12  # one measurement window at 60 Hz; less is too short to check a signal


class Capture(NamedTuple):
    record: Record | None  # uncalibrated and without a gap; None if too few samples came
    health: DeviceHealth


def capture(config: GatewayConfig, seconds: float, patience_s: float) -> Capture:
    """The latest `seconds`, as soon as they are all timed by GPS, or else after `patience_s`."""
    source = Acquisition(config.source, config.channels, config.gps, config.frequency_hz)
    wanted = round(seconds * source.layout.rate_hz)
    deadline_s = time.monotonic() + patience_s + seconds
    run: Block | None = None
    best: Block | None = None
    with closing(source):
        while time.monotonic() < deadline_s and not source.finished:
            for block in source.read(0.2):
                run = block.appended_to(run)
                run = run.between(max(run.first_index, run.end_index - wanted), run.end_index)
                best = run if best is None or run.samples.size >= best.samples.size else best
            if best and best.samples.shape[1] == wanted and best.clock.state == "locked":
                break
        health = source.health()
    if best is None or best.samples.shape[1] < _MIN_CYCLES * source.layout.samples_per_cycle:
        return Capture(None, health)
    layout = replace(source.layout, rate_hz=best.rate_hz)
    return Capture(Record(layout, best.start_ns, best.samples, config.sensor, best.clock), health)
