"""Each section's R and L, by regression on the events beyond it (thesis 4.3)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from locator.feeder.model import Sensor
from locator.location.model_free.section import Section, levelled
from locator.location.model_free.sites import SitePhasors
from locator.location.model_free.span import SensorSpan
from locator.location.model_free.training_events import TrainingEvent
from waveform.arrays import Floats

_BEYOND = np.ones(1)
_PASSES = 2  # the first only sizes the errors that depend on the impedance
_OUTLIER_MISFIT = 60.0  # chi-squared of an event's 30 rows; one good event in 1,000 exceeds it
_UNSETTLED_ROWS = 4  # events at odds differ in few ways, so that is where their misfit lies


def learn_sections(
    sensors: Sequence[Sensor], events: list[TrainingEvent], frequency_hz: float
) -> list[Section]:
    """Head first, as each section sets the voltage scale of the next and may lend it its values."""
    currents = [(event, event.through_currents()) for event in events]
    from_efield = any(site.from_efield for event in events for site in event.sites)
    sections: list[Section] = []
    for near, far in pairwise(sensors):
        section = Section.unknown(near.distance_m or 0.0, far.distance_m or 0.0, from_efield)
        pairs = [
            _pair(levelled(event.sites, sections), near.id)
            for event, through in currents
            if (near.id, far.id) in through
        ]
        if pairs:
            section = _learn(section, pairs, frequency_hz)
        if (
            not section.event_count
            and sections
            and (sections[-1].event_count or sections[-1].borrowed)
        ):
            section = section.like(sections[-1])
        sections.append(section)
    return sections


def _pair(sites: list[SitePhasors], near_id: str) -> tuple[SitePhasors, SitePhasors]:
    return next(pair for pair in pairwise(sites) if pair[0].id == near_id)


def _learn(
    prior: Section, pairs: list[tuple[SitePhasors, SitePhasors]], frequency_hz: float
) -> Section:
    root = np.linalg.cholesky(prior.covariance)
    section = prior
    for _ in range(_PASSES):
        spans = [SensorSpan(near, far, [section], frequency_hz) for near, far in pairs]
        # Whitened on both sides, the prior and every row have unit variance.
        designs = np.concatenate([span.design(_BEYOND) for span in spans])
        targets = np.array([span.drop for span in spans]) - designs @ prior.mean
        noise = np.linalg.cholesky(np.concatenate([span.covariance(_BEYOND) for span in spans]))
        white = np.linalg.solve(noise, np.dstack([designs @ root, targets]))
        kept, widening = _consistent(white[..., :-1], white[..., -1])
        if not kept:
            return prior
        step, covariance = _regress(white[kept, :, :-1], white[kept, :, -1])
        section = replace(
            prior,
            mean=prior.mean + root @ step,
            covariance=widening * root @ covariance @ root.T,
            event_count=len(kept),
        )
    return section if np.trace(section.ohms[1]) > 0 else prior


def _consistent(designs: Floats, targets: Floats) -> tuple[list[int], float]:
    """The events that agree, and by how much their scatter widens the covariance.

    The worst outlier is dropped while a majority remains. Two that disagree both stay.
    """
    misfits_alone = _misfits(designs, targets, np.eye(designs.shape[2]), sign=1)
    kept = [number for number, misfit in enumerate(misfits_alone) if misfit < 10 * _OUTLIER_MISFIT]
    majority = len(kept) // 2 + 1
    while kept:
        step, covariance = _regress(designs[kept], targets[kept])
        misfits = _misfits(designs[kept], targets[kept] - designs[kept] @ step, covariance, sign=-1)
        if misfits.max() < _OUTLIER_MISFIT or len(kept) == majority:
            usual = float(np.median(misfits))
            rows = _UNSETTLED_ROWS if usual > _OUTLIER_MISFIT else targets.shape[1]
            return kept, max(1.0, usual / rows)
        del kept[int(misfits.argmax())]
    return [], 1.0


def _regress(designs: Floats, targets: Floats) -> tuple[Floats, Floats]:
    design = designs.reshape(-1, designs.shape[2])
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    return covariance @ (design.T @ targets.ravel()), covariance


def _misfits(designs: Floats, residuals: Floats, covariance: Floats, sign: int) -> Floats:
    """Each event's chi-squared against an estimate made without it.

    `sign` is -1 where the residuals and the covariance come from a fit that included it.
    """
    spread = np.eye(designs.shape[1]) + sign * designs @ covariance @ designs.swapaxes(1, 2)
    misfits: Floats = (residuals * np.linalg.solve(spread, residuals[..., None])[..., 0]).sum(1)
    return misfits
