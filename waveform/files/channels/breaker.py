"""Finding the position of a bay's breaker among a record's status channels.

Only auxiliary contacts count. A trip or close command says what was asked, not what happened.
"""

# ruff: noqa: RUF001

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from waveform import limits
from waveform.files.channels.bays import Bay
from waveform.files.recording import RawRecording
from waveform.signals import PHASES, BreakerMove
from waveform.timebase import to_ns

# 52 is the device number of IEEE C37.2, QA and Q0 are from IEC 81346, and XCBR from IEC 61850.
_BREAKER = re.compile(r"(bus|tie|line)?(cb|bkr|brk|breaker|xcbr|dj)\d*|52|qa\d*|q0|开关|断路器")
_CLOSED = re.compile(r"closed|pos|position|status|ferm[eé]")
_OPEN = re.compile(r"open|opened|ouvert")
_CLOSED_CONTACT = re.compile(r"52a+\d?|合位|hwj|рпв")
_OPEN_CONTACT = re.compile(r"52b+\d?|分位|跳位|twj|рпо")
_NO_POSITION = re.compile(r"cmd|command|order|trip\w*|fail\w*|al|alarm|bl(oc)?k\w*|not|mcb|ct|vt")
_WORD = re.compile(r"[合分跳]位|开关|断路器|[a-zé\d]+|[а-я]+")
_POLE = re.compile(r"(?:ph|phs|l|pole)?([abc])|l([123])|([rst])")
_MOST_BREAKERS = 4  # each costs a pass through the file, and no bay has more
_SHORTEST_DEAD_TIME_S = 0.2  # an opening that is over sooner was a command's pulse


class _Contact(NamedTuple):
    channel: int
    breaker: frozenset[str]  # the words that tell it from other breakers
    phases: str
    is_set_when_open: bool


def breaker_moves(recording: RawRecording, bay: Bay, *, is_only_bay: bool) -> list[BreakerMove]:
    """In order of time. Empty if it is not clear which breaker is this bay's."""
    named = (_contact(index, name) for index, name in enumerate(recording.status_names))
    breakers: defaultdict[frozenset[str], list[_Contact]] = defaultdict(list)
    for contact in filter(None, named):
        breakers[contact.breaker].append(contact)

    candidates = list(breakers.values())
    if not is_only_bay:
        own = {word for found in bay.sets[-1:] for word in _words(found.members[0].name)}
        marks = {word for word in own if re.search(r"\d\d", word) and "kv" not in word}
        candidates = [contacts for words, contacts in breakers.items() if words & marks]
    if len(candidates) > _MOST_BREAKERS:
        return []
    moved = [moves for each in candidates if (moves := _moves(recording, _best(each)))]
    return moved[0] if len(moved) == 1 else []


def _words(name: str) -> list[str]:
    return _WORD.findall(name[:200].casefold())


def _contact(index: int, name: str) -> _Contact | None:
    words = _words(name)

    def has(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, words))

    is_open = has(_OPEN_CONTACT) or (has(_BREAKER) and has(_OPEN))
    is_closed = has(_CLOSED_CONTACT) or (has(_BREAKER) and has(_CLOSED))
    if not (is_open or is_closed) or has(_NO_POSITION):
        return None
    poles = [found for found in map(_POLE.fullmatch, words) if found]
    phases = PHASES["abc123rst".index(poles[-1][0][-1]) % 3] if poles else "abc"
    told = _OPEN, _CLOSED, _OPEN_CONTACT, _CLOSED_CONTACT, _POLE
    rest = (word for word in words if not any(pattern.fullmatch(word) for pattern in told))
    return _Contact(index, frozenset(rest), phases, is_open)


def _best(contacts: list[_Contact]) -> list[_Contact]:
    """One for each pole if there are such, else one for all three."""
    by_phases = {c.phases: c for c in sorted(contacts, key=lambda c: not c.is_set_when_open)}
    has_poles = all(phase in by_phases for phase in PHASES)
    if has_poles or "abc" not in by_phases:
        return [contact for phases, contact in by_phases.items() if phases != "abc"]
    return [by_phases["abc"]]


def _moves(recording: RawRecording, contacts: list[_Contact]) -> list[BreakerMove]:
    moves = []
    for contact in contacts:
        kept: list[BreakerMove] = []
        for row, is_set in _edges(recording, contact.channel):
            after_s = float(np.interp(row, recording.axis.rows, recording.axis.seconds))
            instant_ns = (recording.start_ns or 0) + to_ns(after_s)
            is_open = is_set == contact.is_set_when_open
            is_brief = kept and instant_ns - kept[-1].instant_ns < to_ns(_SHORTEST_DEAD_TIME_S)
            if is_brief and not is_open:
                kept.pop()
            else:
                kept.append(BreakerMove(instant_ns, contact.phases, is_open))
            if len(kept) > limits.MAX_BREAKER_MOVES:
                return []
        moves += kept
    return sorted(moves)


def _edges(recording: RawRecording, index: int) -> Iterator[tuple[int, bool]]:
    """Each row at which a status channel changes, and its new state."""
    first, last = 0, None
    for piece in recording.status_values(index):
        states = piece[: recording.axis.intervals + 1 - first]  # what follows is padding
        if not states.size:
            return
        before = states[:1] if last is None else last
        for row in np.flatnonzero(np.diff(states, prepend=before)).tolist():
            yield first + row, bool(states[row])
        first, last = first + states.size, states[-1:]
