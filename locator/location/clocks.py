"""Bringing the sensors' clocks to one time, from the onset and the wave before it."""

from dataclasses import replace

import numpy as np

from locator.location.observation import Observation
from locator.location.steady import SteadyFlow
from waveform.report import Report
from waveform.timebase import to_ns, to_seconds

RETIMED_SIGMA_S = 60e-6  # what the load flow's angles leave in doubt
_ANGLE_TOLERANCE_CYCLES = 2.5 / 360
_LATEST_TRIGGER_CYCLES = 2.5  # a weak event may be noticed late, but not later than this
_ONSET_SIGMA_S = 200e-6
_ASKED_TOLERANCE_CYCLES = 0.25


def can_be_timed(report: Report) -> bool:
    """A sensor that was asked for an instant may, by a poor clock, have sent another one."""
    clock, cycle_s = report.clock, 1 / report.frequency_hz
    doubt_s = to_seconds(clock.uncertainty_ns)
    usable = clock.state != "unsynchronised" and doubt_s < _ASKED_TOLERANCE_CYCLES * cycle_s
    return report.triggered or usable


def align(observations: list[Observation], flow: SteadyFlow) -> list[Observation]:
    """Retime each sensor whose clock is in doubt or at odds with the clock that most agree on."""
    count = len(observations)
    errors_ns = [
        [_error_ns(observations, flow, sensor, reference) for sensor in range(count)]
        for reference in range(count)
    ]

    def standing(number: int) -> tuple[bool, int, bool]:
        seen = observations[number]
        return not _in_doubt(seen), errors_ns[number].count(None), seen.report.triggered

    reference = max(range(count), key=standing)
    return [
        seen if error_ns is None else _retimed(seen, error_ns, flow.angles_rad[number])
        for number, (seen, error_ns) in enumerate(
            zip(observations, errors_ns[reference], strict=True)
        )
    ]


def _in_doubt(seen: Observation) -> bool:
    return seen.report.clock.state == "unsynchronised" or seen.clock_sigma_s > RETIMED_SIGMA_S


def _retimed(seen: Observation, error_ns: int, angle_rad: float) -> Observation:
    sigma_s = _ONSET_SIGMA_S if np.isnan(angle_rad) else RETIMED_SIGMA_S
    return replace(seen, clock_error_ns=error_ns, clock_sigma_s=sigma_s)


def _error_ns(
    observations: list[Observation], flow: SteadyFlow, sensor: int, reference: int
) -> int | None:
    """How far a sensor's clock is ahead of the reference's; None if there is no cause for doubt."""
    if sensor == reference:
        return None
    seen, other = observations[sensor], observations[reference]
    cycle_s = 1 / other.report.frequency_hz
    apart_ns = seen.report.onset_ns - other.report.onset_ns
    apart_cycles = to_seconds(apart_ns) / cycle_s
    # The steady wave says how far apart the two onsets truly were, but for whole cycles.
    turn = (flow.angles_rad[sensor] - flow.angles_rad[reference]) / (2 * np.pi)
    angle_agrees = np.isnan(turn) or abs(_wrapped(apart_cycles - turn)) < _ANGLE_TOLERANCE_CYCLES
    if angle_agrees and abs(apart_cycles) < _LATEST_TRIGGER_CYCLES and not _in_doubt(seen):
        return None
    return apart_ns - (0 if np.isnan(turn) else to_ns(_wrapped(turn) * cycle_s))


def _wrapped(cycles: float) -> float:
    return (cycles + 0.5) % 1 - 0.5
