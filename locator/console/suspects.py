"""Early warning: places where incipient faults keep coming back."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from locator.storage.search import Fault

Trend = Literal["quickening", "steady", "slowing", "too_few"]
AreNeighbours = Callable[[str, str, str], bool]  # given a feeder and two of its places

_FEWEST_FOR_TREND = 4  # with fewer, the Laplace test's normal approximation is poor
_CLEAR_TREND = 1.28  # the normal distribution's 90th percentile: one false trend each way in ten
# By judgement: a quickening series ranks with a steady one of three times as many faults.
_WEIGHTS: dict[Trend, float] = {"quickening": 3, "steady": 1, "too_few": 1, "slowing": 1 / 3}


class Cluster(NamedTuple):
    feeder: str
    places: Counter[str]
    phases: str  # the commonest
    onsets_ns: list[int]  # oldest first
    trend: Trend

    @property
    def score(self) -> float:
        return len(self.onsets_ns) * _WEIGHTS[self.trend]


def find_suspects(
    faults: Iterable[Fault], are_neighbours: AreNeighbours, now_ns: int
) -> list[Cluster]:
    """Every place with two faults or more, the most worrying first."""
    by_feeder: dict[str, dict[str, list[Fault]]] = defaultdict(lambda: defaultdict(list))
    for fault in faults:
        by_feeder[fault.feeder][fault.place].append(fault)
    clusters = [
        _cluster(group, now_ns)
        for by_place in by_feeder.values()
        for group in _merge_neighbours(by_place.values(), are_neighbours)
        if len(group) > 1
    ]
    return sorted(clusters, key=lambda c: (c.score, c.onsets_ns[-1]), reverse=True)


def trend_of(onsets_ns: Sequence[int], now_ns: int) -> Trend:
    """The Laplace test: do the faults crowd towards the end of the time since the first?

    It has no time scale of its own, so it serves a splice that fails in an hour or in a year.
    """
    first_ns, *later_ns = onsets_ns
    observed_ns = max(now_ns, onsets_ns[-1]) - first_ns
    if len(onsets_ns) < _FEWEST_FOR_TREND or not observed_ns:
        return "too_few"
    centre = (sum(later_ns) / len(later_ns) - first_ns) / observed_ns
    deviations = (centre - 0.5) * math.sqrt(12 * len(later_ns))
    if abs(deviations) < _CLEAR_TREND:
        return "steady"
    return "quickening" if deviations > 0 else "slowing"


def _merge_neighbours(
    places: Iterable[list[Fault]], are_neighbours: AreNeighbours
) -> Iterator[list[Fault]]:
    """Merge neighbouring places on one phase: a defect between buses is located at either."""
    centres: dict[str, list[list[Fault]]] = defaultdict(list)
    for faults in sorted(places, key=len, reverse=True):
        feeder, place, *_ = faults[0]
        groups = centres[_commonest_phases(faults)]
        home = next((g for g in groups if are_neighbours(feeder, g[0].place, place)), None)
        if home:
            home += faults
        else:
            groups.append(faults)
    return (group for groups in centres.values() for group in groups)


def _cluster(faults: list[Fault], now_ns: int) -> Cluster:
    onsets_ns = sorted(fault.onset_ns for fault in faults)
    places = Counter(fault.place for fault in faults)
    trend = trend_of(onsets_ns, now_ns)
    return Cluster(faults[0].feeder, places, _commonest_phases(faults), onsets_ns, trend)


def _commonest_phases(faults: list[Fault]) -> str:
    phases = [fault.phases for fault in faults]
    return max(dict.fromkeys(phases), key=phases.count)
