"""Which law an event obeys, and what one sensor has to test it with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from locator.feeder.model import Sensor
from locator.location.answer import LocatedEvent
from locator.location.fault_law.capacitor import capacitor_grid, fit_capacitor
from locator.location.fault_law.ladder import Ladder
from locator.location.fault_law.regression import LawFit, fit_fault
from locator.location.fault_law.samples import law_grid, samples_of
from locator.location.observation import Observation
from waveform.arrays import Complexes
from waveform.transients.excerpt import Excerpt


class Law(NamedTuple):
    phases: list[int]
    of_capacitor: bool


class LawTest(NamedTuple):
    sensor: Sensor
    grid_at: Callable[[float], Complexes]  # the ladder's, for a nominal frequency
    fit: Callable[[Ladder], LawFit | None]


def law_of(event: LocatedEvent) -> Law | None:
    """None for a load, which may hold any reactance, and for a gap in a conductor."""
    phases = ["abc".index(phase) for phase in event.phases]
    is_fault = event.kind.endswith("fault") and event.category != "open_conductor"
    is_capacitor = event.kind == "capacitor_switching"
    return Law(phases, is_capacitor) if phases and (is_fault or is_capacitor) else None


def law_test(
    law: Law, seen: Observation, excerpt: Excerpt | None, nominal_hz: float
) -> LawTest | None:
    """None if the sensor sent too little of the event."""
    if law.of_capacitor:
        values, s = np.vstack([seen.laplace.T, seen.steady]), capacitor_grid(nominal_hz)
        return LawTest(
            seen.sensor,
            capacitor_grid,
            lambda ladder: fit_capacitor(
                law.phases, ladder.carry(values), s, seen.report.frequency_hz
            ),
        )
    samples = samples_of(seen, excerpt, nominal_hz)
    if not (samples and samples.steps):
        return None
    return LawTest(
        seen.sensor,
        law_grid,
        lambda ladder: fit_fault(law.phases, samples, ladder.carry(samples.values)),
    )
