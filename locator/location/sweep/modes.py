"""Bringing the sensors to one mode and one time origin.

Each gateway finds its poles alone, and a sweep is only true at a pole that all phasors share.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from locator.location.answer import EventMode
from locator.location.observation import Observation
from waveform.arrays import Complexes, Floats, unpack_complexes
from waveform.report import Report
from waveform.timebase import to_seconds
from waveform.transients.laplace import laplace_grid
from waveform.transients.modal import GOOD_MISFIT, WINDOWS_CYCLES

# Rows 0 and 1 are the fundamental before and during the event; these follow.
LAPLACE = slice(2, 6)  # up to the third harmonic, from which the event's size is found
TAPERED = 3  # the fundamental through the exponential window that every gateway uses
RINGING = slice(6, 9)  # the same phasors for each way of joining a load's R and L
_PARALLEL_SHARES = np.array([0.5] * 6 + [0.0, 0.5, 1.0])
_SAME_POLE = 0.03  # of its size: wide enough for noise in the estimates, but not for another mode
_LASTING = 0.4  # the fundamental over the peak; a full offset would make it a half
_LATEST_S = 0.2  # keeps the shift of a hopelessly late report finite
_MOST_MISSED = 1.0  # nepers of a ringing's decay, by a sensor that began late


@dataclass(frozen=True)
class CommonModes:
    s: Complexes
    phasors: Complexes  # by sensor, row and slot, from the earliest onset
    settled: bool  # then the fitted fundamentals are true phasors, whatever their windows

    @property
    def rings(self) -> bool:
        return len(self.s) > RINGING.start

    @property
    def parallel_shares(self) -> Floats:
        return _PARALLEL_SHARES[: len(self.s)]


def common_modes(observations: Sequence[Observation], nominal_hz: float) -> CommonModes:
    reports = [seen.report for seen in observations]
    omega = 2 * np.pi * np.median([report.frequency_hz for report in reports])
    origin_ns = min(seen.onset_ns for seen in observations)
    later_s = np.array([to_seconds(seen.onset_ns - origin_ns) for seen in observations])
    s = np.array([1j * omega, 1j * omega, *laplace_grid(nominal_hz)[:4]])
    rows = np.array([_rows_of(report) for report in reports])

    pole = agreed_pole(reports)
    if pole is not None and -pole.real * later_s.max() < _MOST_MISSED:
        ringing = [phasors for r in reports if (phasors := _phasors_at(r, pole)) is not None]
        if len(ringing) == len(reports):
            s = np.append(s, [pole] * 3)
            rows = np.hstack([rows, np.repeat(np.array(ringing)[:, None], 3, axis=1)])
    shifts = np.exp(-np.outer(np.minimum(later_s, _LATEST_S), s))
    return CommonModes(s, rows * shifts[..., None], _is_settled(observations))


def agreed_pole(reports: Iterable[Report]) -> complex | None:
    """The dominant ringing, if at least half of the sensors that triggered found the same one."""
    triggered = [report.modal for report in reports if report.triggered]
    poles = np.array([modal.poles()[modal.dominant] for modal in triggered if modal.dominant])
    if not poles.size:
        return None
    alike = abs(poles[:, None] - poles) < _SAME_POLE * abs(poles)
    group = poles[alike[alike.sum(axis=1).argmax()]]
    if 2 * len(group) < len(triggered):
        return None
    return complex(np.median(group.real), np.median(group.imag))


def event_mode(reports: Iterable[Report]) -> EventMode | None:
    if (pole := agreed_pole(reports)) is None:
        return None
    ratio = -pole.real / abs(pole)
    return EventMode(round(pole.imag / (2 * np.pi), 1), round(pole.real, 1), round(ratio, 4))


def _rows_of(report: Report) -> Complexes:
    steady, added = unpack_complexes(report.steady_phasors), report.modal.values()[:, :1].sum(1)
    return np.array([steady, steady + added, *report.laplace.values().T[:4]])


def _phasors_at(report: Report, pole: complex) -> Complexes | None:
    """The sensor's nearest mode, projected on the common one over the window that it was fitted in.

    A pole that is a little off drags its phasor with it, and the projection undoes that.
    """
    modal = report.modal
    poles = modal.poles()
    if len(poles) < 2:
        return None
    nearest = 1 + abs(poles[1:] - pole).argmin()
    error = poles[nearest] - pole
    if abs(error) > _SAME_POLE * abs(pole) or abs(error) * modal.start_s > 1:
        return None
    products = np.array([poles[nearest], pole]) + pole.conjugate()
    own, common = np.expm1(products * modal.window_s) / products
    phasors: Complexes = modal.values()[:, nearest] * np.exp(error * modal.start_s) * own / common
    return phasors


def _is_settled(observations: Sequence[Observation]) -> bool:
    """Whether the event is a lasting wave that modes explain at every sensor, as no arc is."""
    explained = all(
        seen.report.modal.window_s * seen.report.frequency_hz > 0.9 * WINDOWS_CYCLES[0]
        and seen.report.modal.misfit <= GOOD_MISFIT
        for seen in observations
    )
    head = observations[0]
    return explained and bool(
        abs(head.report.modal.values()[3:, :1]).max(initial=0) > _LASTING * head.peaks[3:].max()
    )
