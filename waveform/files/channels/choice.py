"""The user's choice among a record's channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from waveform.files.channels.bays import Bay
from waveform.files.channels.naming import Role, read_unit, recognise
from waveform.files.channels.phase_sets import PhaseMember, PhaseSet, as_marked, in_order
from waveform.files.recording import FileTrace

_LISTED = 24  # names in an error message; more would bury its cause


@dataclass(frozen=True)
class ChannelChoice:
    """Which channels of a record to use. What is left open is chosen from the record.

    `bay` is a bay's number, its name, or a part of its name. `voltages` and `currents` are up to
    three channels, by name or by number, for phases a, b and c; `("none",)` leaves them out.
    """

    bay: str | None = None
    voltages: tuple[str, ...] = ()
    currents: tuple[str, ...] = ()


class ChoiceError(ValueError):
    """The choice does not fit the record."""


def named_bay(bays: Sequence[Bay], wanted: str) -> Bay:
    return bays[_find([bay.name for bay in bays], wanted, "bay")]


def named_set(
    traces: Sequence[FileTrace], names: Sequence[str], quantity: Literal["voltage", "current"]
) -> PhaseSet | None:
    if [name.casefold() for name in names] == ["none"]:
        return None
    indices = [_find([trace.name for trace in traces], name, "channel") for name in names]
    if len(indices) > 3 or len(set(indices)) < len(indices):
        raise ChoiceError(f"name at most three different {quantity} channels")
    members = [_member(index, traces[index], quantity) for index in indices]
    marked = as_marked(members)
    return marked if marked and (len(members) < 3 or marked.is_line_to_line) else in_order(members)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{number} {name!r}" for number, name in enumerate(names[:_LISTED], 1))
    return shown + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _member(index: int, trace: FileTrace, quantity: Literal["voltage", "current"]) -> PhaseMember:
    role, unit = recognise(trace), read_unit(trace.unit)
    measured, factor = unit or (quantity, 1.0)
    if (measured == "current") != (quantity == "current"):
        raise ChoiceError(f"channel {trace.name!r} is in {trace.unit}, so it is no {quantity}")
    return PhaseMember(
        index, trace.name, Role(measured, role.mark if role else "", "", factor, bool(unit))
    )


def _find(names: Sequence[str], wanted: str, kind: str) -> int:
    text = wanted.strip().casefold()
    exact = [n for n, name in enumerate(names) if name.casefold() == text]
    numbered = [n for n in range(len(names)) if str(n + 1) == text]
    found = exact or numbered or [n for n, name in enumerate(names) if text in name.casefold()]
    if len(found) != 1:
        problem = f"several {kind}s match" if found else f"it has no {kind}"
        raise ChoiceError(f"{problem} {wanted!r}; its {kind}s are {listing(names) or 'none'}")
    return found[0]
