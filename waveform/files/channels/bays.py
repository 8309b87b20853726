"""Pairing currents with voltages into bays, and choosing the bay to analyse."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from waveform.files.channels.activity import Activity
from waveform.files.channels.phase_sets import PhaseSet

_NOTABLE_CHANGE = 0.1  # of the largest amplitude; a smaller change may be ordinary load
_STANDING = 0.25  # likewise


@dataclass(frozen=True)
class Bay:
    """The voltages and the currents of one place. Either may be absent."""

    name: str
    voltages: PhaseSet | None
    currents: PhaseSet | None

    @property
    def sets(self) -> list[PhaseSet]:
        return [found for found in (self.voltages, self.currents) if found]


def form_bays(sets: Sequence[PhaseSet], activity: Mapping[int, Activity]) -> list[Bay]:
    """A bay for each set of currents, and one for each set of voltages that none of them took."""
    voltages = [found for found in sets if found.quantity != "current"]
    bays = [
        Bay(_name(currents), _partner(currents, voltages, activity), currents)
        for currents in sets
        if currents.quantity == "current"
    ]
    taken = {bay.voltages for bay in bays}
    bays += [Bay(_name(found), found, None) for found in voltages if found not in taken]
    uses = Counter(bay.name.casefold() for bay in bays)
    return [
        replace(bay, name=f"{bay.name} #{number}") if uses[bay.name.casefold()] > 1 else bay
        for number, bay in enumerate(bays, 1)
    ]


def most_active(bays: Sequence[Bay], activity: Mapping[int, Activity]) -> Bay:
    """Prefer a live, complete bay, then the one with the largest change, then the first."""
    most = max(_relative_change(bay.sets[-1], activity) for bay in bays)

    def rank(bay: Bay) -> tuple[float, ...]:
        main = bay.sets[-1]
        relative = _relative_change(main, activity)
        is_eventful = relative > max(_NOTABLE_CHANGE, most / 2)
        return (
            sum(is_live(found, activity) for found in bay.sets),
            is_live(main, activity),
            len(bay.sets),
            len(main.channels()),
            bool(bay.voltages and _stands_at_start(bay.voltages, activity)),
            is_eventful,
            not main.is_line_to_line,
            bool(bay.voltages and bay.currents and bay.voltages.words & bay.currents.words),
            is_eventful * (_change(main, activity) if bay.currents else relative),
        )

    return max(bays, key=rank)


def is_live(phase_set: PhaseSet, activity: Mapping[int, Activity]) -> bool:
    return any(activity[index].is_live for index in phase_set.indices)


def _partner(
    currents: PhaseSet, voltages: Sequence[PhaseSet], activity: Mapping[int, Activity]
) -> PhaseSet | None:
    words = currents.words

    def rank(candidate: PhaseSet) -> tuple[float, ...]:
        return (
            is_live(candidate, activity),
            len(candidate.channels()),
            not candidate.is_line_to_line,
            _stands_at_start(candidate, activity),
            len(candidate.words & words),
            _relative_change(candidate, activity) > _NOTABLE_CHANGE,
            -abs(candidate.indices[0] - currents.indices[0]),
        )

    return max(voltages, key=rank, default=None)


def _stands_at_start(voltages: PhaseSet, activity: Mapping[int, Activity]) -> bool:
    """A relay's derived voltages, whatever their names, are nothing until the event."""
    seen = [activity[index] for index in voltages.indices]
    return max(each.at_start for each in seen) > _STANDING * max(each.peak for each in seen)


def _change(phase_set: PhaseSet, activity: Mapping[int, Activity]) -> float:
    return max(activity[m.index].change * m.role.factor for m in phase_set.members)


def _relative_change(phase_set: PhaseSet, activity: Mapping[int, Activity]) -> float:
    peak = max(activity[m.index].peak * m.role.factor for m in phase_set.members)
    return _change(phase_set, activity) / peak if peak and is_live(phase_set, activity) else 0.0


def _name(phase_set: PhaseSet) -> str:
    """What the channels' names share, such as "Line 2 I"; if that is little, the names."""
    names = [member.name for member in phase_set.members]
    shared = os.path.commonprefix(names).strip(" _-")  # noqa: RUF071
    return shared if len(shared) > 3 else "/".join(names)
