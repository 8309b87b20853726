"""The events that impedances are learnt from, and the bytes in which they are kept.

What is kept is what was measured, not a running estimate. So an event that comes again replaces
itself, and a bad one can be outvoted by those that follow it.
"""

import logging
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from locator.location.model_free.bracket import drawn_between, size
from locator.location.model_free.sites import POINTS, SitePhasors
from waveform.arrays import (
    pack_complexes,
    pack_floats,
    require_finite,
    unpack_complexes,
    unpack_floats,
)
from waveform.errors import WavegateError
from waveform.timebase import NS_PER_S

_log = logging.getLogger(__name__)

LEARNT_VERSION = 1
EVENTS_PER_SECTION = 24  # enough to reject outliers; more costs storage and learning time
_SAME_EVENT_NS = NS_PER_S // 20  # about three cycles, within which all sensors trigger
_HALF_LIFE_NS = (
    365 * 86_400 * NS_PER_S
)  # of an event's priority, so that a rebuilt line is learnt anew
_LEAST_CURRENT_OVER_NOISE = 10.0  # noise in a weaker current would bias the regression
_MOST_CURRENT_LOST = 0.15  # more is a second event, a saturated sensor or a wrong ratio

SectionEnds = tuple[str, str]


class TrainingEvent(NamedTuple):
    onset_ns: int
    sites: list[SitePhasors]  # those that the event's current passed, head first

    def is_of(self, onset_ns: int) -> bool:
        return abs(self.onset_ns - onset_ns) < _SAME_EVENT_NS

    def through_currents(self) -> dict[SectionEnds, float]:
        """The current that went cleanly through, by each pair of sensors."""
        through = {}
        for near, far in pairwise(self.sites):
            current = size(far.current[:-1])
            clear = current > _LEAST_CURRENT_OVER_NOISE * size(far.noise[3:])
            if clear and size(drawn_between(near, far)) < _MOST_CURRENT_LOST * current:
                through[near.id, far.id] = current
        return through


def most_useful(
    events: list[TrainingEvent], sections: Iterable[SectionEnds]
) -> list[TrainingEvent]:
    """Each section's strongest events, with older ones counting for less."""
    currents = [event.through_currents() for event in events]
    kept: set[int] = set()
    for ends in sections:
        priority = {
            number: np.log2(through[ends]) + events[number].onset_ns / _HALF_LIFE_NS
            for number, through in enumerate(currents)
            if ends in through
        }
        kept.update(sorted(priority, key=priority.__getitem__)[-EVENTS_PER_SECTION:])
    return sorted((events[number] for number in kept), key=lambda event: event.onset_ns)


class _StoredSite(msgspec.Struct, frozen=True, array_like=True):
    id: str
    distance_m: float
    phasors: bytes
    noise: bytes
    clock_sigma_s: float
    from_efield: bool

    def __post_init__(self) -> None:
        require_finite("phasors", self.phasors, 12 * (POINTS + 1))
        require_finite("noise", self.noise, 6)

    @classmethod
    def of(cls, site: SitePhasors) -> "_StoredSite":
        packed = pack_complexes(np.stack([site.voltage, site.current])), pack_floats(site.noise)
        return cls(site.id, site.distance_m, *packed, float(site.clock_sigma_s), site.from_efield)

    def site(self) -> SitePhasors:
        voltage, current = unpack_complexes(self.phasors).reshape(2, -1, 3)
        measured = voltage, current, unpack_floats(self.noise)
        return SitePhasors(
            self.id, self.distance_m, *measured, self.clock_sigma_s, self.from_efield
        )


def encode_events(events: list[TrainingEvent]) -> bytes:
    stored = [(onset_ns, [_StoredSite.of(site) for site in sites]) for onset_ns, sites in events]
    return bytes([LEARNT_VERSION]) + msgspec.msgpack.encode(stored)


def decode_events(state: bytes, feeder: str) -> list[TrainingEvent]:
    if state[0] > LEARNT_VERSION:
        raise WavegateError(
            f'what was learnt of feeder "{feeder}" has version {state[0]}, '
            f"and this release reads up to {LEARNT_VERSION}"
        )
    try:
        stored = msgspec.msgpack.decode(state[1:], type=list[tuple[int, list[_StoredSite]]])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        _log.warning("what was learnt of %s is damaged (%s); learning starts again", feeder, error)
        return []
    return [
        TrainingEvent(onset_ns, [entry.site() for entry in sites]) for onset_ns, sites in stored
    ]
