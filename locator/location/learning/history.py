"""What recent events showed of a feeder's sensors and faults, and the bytes that store it."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Sensor
from locator.location.source import SourceImpedance
from waveform.arrays import Complexes, unpack_floats
from waveform.timebase import NS_PER_S

_log = logging.getLogger(__name__)

HISTORY_VERSION = 1
_SAME_EVENT_NS = NS_PER_S // 20  # a late report may move an event's onset by a cycle or two
_SOURCES_KEPT, _ERRORS_KEPT, _STRIKES_KEPT = 9, 15, 40  # the first two are for each sensor
_FEWEST = 3  # of a sensor's errors, so that the median outvotes one bad event
# Errors of the lines are in every event too, and pass for ratio and angle errors of this size.
_LIKE_LINE_ERRORS = np.array([[0.007], [0.01]])
_STRIKES_LAST_NS = 180 * 86_400 * NS_PER_S  # an incipient fault can take months to fail


class Strike(msgspec.Struct, frozen=True, array_like=True):
    """Where one incipient fault was placed by its own evidence."""

    phases: str
    line: tuple[str, str]
    fraction: float
    sigma_m: Annotated[float, msgspec.Meta(gt=0)]


class LearntEvent(msgspec.Struct, frozen=True, omit_defaults=True):
    """Sensors are named by `key_of`."""

    onset_ns: int
    sources: dict[str, SourceImpedance] = {}
    # The logarithms of the six channels' ratio errors, then their phase errors; NaN where unseen.
    errors: dict[str, Annotated[bytes, msgspec.Meta(min_length=48, max_length=48)]] = {}
    strike: Strike | None = None


class History(msgspec.Struct, frozen=True):
    version: int = HISTORY_VERSION
    events: tuple[LearntEvent, ...] = ()  # newest first

    @classmethod
    def decode(cls, stored: bytes | None, feeder: str) -> "History":
        """Answers do not depend on it, so what cannot be read is learnt again."""
        try:
            history = msgspec.msgpack.decode(stored, type=cls) if stored else cls()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            _log.warning("what was learnt of %s is damaged (%s); it starts again", feeder, error)
            return cls()
        return history if history.version == HISTORY_VERSION else cls()

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self) if self.events else b""

    def without(self, onset_ns: int) -> "History":
        """An event is not corrected by what it showed itself."""
        others = (event for event in self.events if abs(event.onset_ns - onset_ns) > _SAME_EVENT_NS)
        return History(events=tuple(others))

    def adding(self, event: LearntEvent) -> "History":
        """In place of what an earlier fit of the same event showed."""
        events = [event, *self.without(event.onset_ns).events]
        return History(events=tuple(_newest(sorted(events, key=lambda old: -old.onset_ns))))

    def source_behind(self, sensor: Sensor) -> SourceImpedance | None:
        key = key_of(sensor)
        measured = [event.sources[key] for event in self.events if key in event.sources]
        if not measured:
            return None
        zeros = [source.zero for source in measured if source.zero]
        positive = _median_pair([source.positive for source in measured])
        return SourceImpedance(positive, _median_pair(zeros) if zeros else None)

    def errors_of(self, sensor: Sensor) -> Complexes | None:
        """What each of the six channels reads over the truth."""
        key = key_of(sensor)
        rows = [unpack_floats(event.errors[key]) for event in self.events if key in event.errors]
        if len(rows) < _FEWEST:
            return None
        table = np.array(rows)
        table[:, np.isfinite(table).sum(axis=0) < _FEWEST] = 0
        medians = np.nanmedian(table, axis=0).reshape(2, 6)
        ratios, angles_rad = medians**3 / (medians**2 + _LIKE_LINE_ERRORS**2)
        errors: Complexes = np.exp(ratios + 1j * angles_rad)
        return errors

    def strikes_near(self, onset_ns: int) -> list[Strike]:
        return [
            event.strike
            for event in self.events
            if event.strike and abs(event.onset_ns - onset_ns) < _STRIKES_LAST_NS
        ]


def key_of(sensor: Sensor) -> str:
    """A sensor that was moved starts afresh."""
    return f"{sensor.id} at {sensor.bus}"


def _newest(events: list[LearntEvent]) -> Iterator[LearntEvent]:
    sources, errors, strikes = Counter[str](), Counter[str](), 0
    for event in events:
        sources.update(event.sources.keys())
        errors.update(event.errors.keys())
        strikes += bool(event.strike)
        kept = replace(
            event,
            sources={key: z for key, z in event.sources.items() if sources[key] <= _SOURCES_KEPT},
            errors={key: row for key, row in event.errors.items() if errors[key] <= _ERRORS_KEPT},
            strike=event.strike if strikes <= _STRIKES_KEPT else None,
        )
        if kept.sources or kept.errors or kept.strike:
            yield kept


def _median_pair(pairs: list[tuple[float, float]]) -> tuple[float, float]:
    ohms, henries = np.median(pairs, axis=0).tolist()
    return ohms, henries
