"""Bringing the sensors' clocks to one time, from the onset and the wave before it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locator.location.load_flow import SteadyFlow
from locator.location.observation import Observation
from waveform.report import Report
from waveform.timebase import to_ns, to_seconds

RETIMED_SIGMA_S = 60e-6  # the uncertainty left by the load flow's angles: about 1 degree
SURE_TRIGGER_SNR = 30.0  # peak over noise, from which a sensor surely triggers at once
_ANGLE_TOLERANCE_CYCLES = 2.5 / 360  # about twice the uncertainty of a retimed clock
_LATEST_TRIGGER_CYCLES = 2.5  # a weak event may be noticed late, but not later than this
_SURELY_NOTICED_CYCLES = 0.6  # any half cycle holds a crest, at which a clear event triggers
_GREW_LATER = 0.45  # transform over peak, against the other sensor's; less means a faint start
# A wrong phase or polarity turns a voltage by 1/6 cycle or more, but does not move the onset.
_MISWIRED_CYCLES, _SAME_ONSET_CYCLES = 0.15, 0.05
_ONSET_SIGMA_S = 200e-6  # with no voltage to time by, the onset is good to a sample or two
_REQUEST_TOLERANCE_CYCLES = 0.25  # well under the half cycle at which the cycle is ambiguous


def can_be_timed(report: Report) -> bool:
    """A requested report is usable only if the clock was good enough to pick the right cycle."""
    clock, cycle_s = report.clock, 1 / report.frequency_hz
    uncertainty_s = to_seconds(clock.uncertainty_ns)
    usable = clock.state != "unsynchronised" and uncertainty_s < _REQUEST_TOLERANCE_CYCLES * cycle_s
    return report.triggered or usable


def align(observations: list[Observation], flow: SteadyFlow) -> list[Observation]:
    """Retime each sensor whose clock is uncertain or differs from the clock that most agree on."""
    timings = _timings(observations, flow)
    reference = _reference(timings)
    return [
        timing.seen
        if (error_ns := _error_ns(timing, reference)) is None
        else _retimed(timing, error_ns)
        for timing in timings
    ]


def miswired(observations: list[Observation], flow: SteadyFlow) -> list[Observation]:
    """Those whose voltage is far out of phase though they saw the onset when the others did."""
    timings = _timings(observations, flow)
    reference = _reference(timings)
    return [
        timing.seen
        for timing in timings
        if abs(timing.turn_from(reference)) > _MISWIRED_CYCLES
        and abs(timing.cycles_after(reference)) < _SAME_ONSET_CYCLES
        and timing.seen.report.triggered
        and reference.seen.report.triggered
    ]


def phases_slipped(observations: list[Observation], flow: SteadyFlow) -> list[int]:
    """For each sensor, how many phases on from their labels its channels are: 0, 1 or 2.

    A good clock a third of a cycle off would look the same, were it not for the onset.
    """
    timings = _timings(observations, flow)
    reference = _reference(timings)
    return [_slip(timing, reference) for timing in timings]


class _Timing(NamedTuple):
    seen: Observation
    angle_rad: float

    def cycles_after(self, other: "_Timing") -> float:
        """How far apart the clocks put the two onsets."""
        apart_ns = self.seen.report.onset_ns - other.seen.report.onset_ns
        return to_seconds(apart_ns) * other.seen.report.frequency_hz

    def turn_from(self, other: "_Timing") -> float:
        """How far apart the steady wave puts them, but for whole cycles; NaN without voltages."""
        return _wrapped((self.angle_rad - other.angle_rad) / (2 * np.pi))


def _timings(observations: list[Observation], flow: SteadyFlow) -> list[_Timing]:
    return [_Timing(*pair) for pair in zip(observations, flow.angles_rad.tolist(), strict=True)]


def _reference(timings: list[_Timing]) -> _Timing:
    def rank(timing: _Timing) -> tuple[bool, int, bool]:
        agreeing = sum(_error_ns(other, timing) is None for other in timings)
        return not _is_uncertain(timing.seen), agreeing, timing.seen.report.triggered

    all_agree = rank(timings[0]) == (True, len(timings), True)
    return timings[0] if all_agree else max(timings, key=rank)


def _is_uncertain(seen: Observation) -> bool:
    return seen.report.clock.state == "unsynchronised" or seen.clock_sigma_s > RETIMED_SIGMA_S


def _retimed(timing: _Timing, error_ns: int) -> Observation:
    sigma_s = _ONSET_SIGMA_S if math.isnan(timing.angle_rad) else RETIMED_SIGMA_S
    return replace(timing.seen, clock_error_ns=error_ns, clock_sigma_s=sigma_s)


def _error_ns(timing: _Timing, reference: _Timing) -> int | None:
    """How far a sensor's clock is ahead of the reference's; None if it needs no correction."""
    if timing is reference:
        return None
    apart, turn = timing.cycles_after(reference), timing.turn_from(reference)
    earlier, later = (reference, timing) if apart > 0 else (timing, reference)
    angle_agrees = not abs(_wrapped(apart - turn)) > _ANGLE_TOLERANCE_CYCLES
    onset_agrees = abs(apart) < _SURELY_NOTICED_CYCLES or (
        abs(apart) < _LATEST_TRIGGER_CYCLES and _may_have_missed(later.seen, earlier.seen)
    )
    if angle_agrees and onset_agrees and not _is_uncertain(timing.seen):
        return None
    apart_ns = timing.seen.report.onset_ns - reference.seen.report.onset_ns
    return apart_ns - (0 if math.isnan(turn) else to_ns(turn / reference.seen.report.frequency_hz))


def _slip(timing: _Timing, reference: _Timing) -> int:
    apart, turn = timing.cycles_after(reference), timing.turn_from(reference)
    if math.isnan(turn) or _is_uncertain(timing.seen) or abs(apart) > _LATEST_TRIGGER_CYCLES:
        return 0
    steps = round(3 * (apart - turn))
    exact = abs(apart - turn - steps / 3) < _ANGLE_TOLERANCE_CYCLES
    return steps % 3 if exact and abs(turn) > _MISWIRED_CYCLES else 0


def _may_have_missed(later: Observation, earlier: Observation) -> bool:
    """Whether the event was faint at one sensor, or began faintly, so that it triggered late."""
    clear = [s for s in later.slots if later.peaks[s] > SURE_TRIGGER_SNR * later.noise_rms[s]]
    if not clear or not later.report.triggered:
        return True
    slot = max(clear, key=lambda slot: (slot < 3, later.peaks[slot]))  # voltages look most alike
    # The transform favours the start, so it is small beside the peak of a signal that grew later.
    early, late = (np.linalg.norm(seen.laplace[slot]) for seen in (earlier, later))
    return bool(early * later.peaks[slot] < _GREW_LATER * late * earlier.peaks[slot])


def _wrapped(cycles: float) -> float:
    return (cycles + 0.5) % 1 - 0.5
