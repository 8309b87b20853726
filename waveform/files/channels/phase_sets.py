"""Grouping a file's channels into sets of up to three phases of one quantity."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waveform.arrays import Floats
from waveform.files.channels.naming import Role, numbers_its_bays, recognise
from waveform.files.recording import FileTrace
from waveform.signals import PHASES, Channel, Quantity

_SCHEMES = ("abc", "123", "rst", "ryb", "rwb", "uvw")


@dataclass(frozen=True)
class PhaseMember:
    """The trace at `index`. `phases` holds one phase's number, or two for a line voltage."""

    index: int
    name: str
    role: Role
    phases: tuple[int, ...] = ()


@dataclass(frozen=True)
class PhaseSet:
    members: tuple[PhaseMember, ...]
    circuit: str = ""
    is_guessed: bool = False

    @property
    def quantity(self) -> Quantity:
        return self.members[0].role.quantity

    @property
    def indices(self) -> list[int]:
        return [member.index for member in self.members]

    @property
    def is_line_to_line(self) -> bool:
        return len(self.members[0].phases) == 2

    @property
    def words(self) -> set[str]:
        """What its name and circuit say about where it is."""
        return set(
            re.findall(r"\d+kv|[a-z\d]+|[^\W_a-z\d]+", f"{self.members[0].role.bay} {self.circuit}")
        )

    def channels(self) -> list[Channel]:
        if self.is_line_to_line and len(self.members) > 1:
            return [Channel(f"V{phase.upper()} (derived)", "voltage", phase) for phase in PHASES]
        return [Channel(m.name, self.quantity, PHASES[m.phases[0]]) for m in self.members]

    def mixing(self) -> Floats:
        """The matrix from the members' values to the channels' values."""
        factors = np.diag([member.role.factor for member in self.members])
        if not self.is_line_to_line:
            return factors
        if len(self.members) == 1:
            return factors / math.sqrt(3)
        # The least-norm solution is the one without zero sequence, which these cannot show.
        unit = np.eye(3)
        differences = [unit[m.phases[0]] - unit[m.phases[1]] for m in self.members]
        return np.asarray(np.linalg.pinv(differences) @ factors)


def find_sets(traces: Sequence[FileTrace]) -> list[PhaseSet]:
    """Sets by name first; then, among the rest, by following one another in the file."""
    numbered = numbers_its_bays(traces)
    roles = [recognise(trace, bays_are_numbered=numbered) for trace in traces]
    members = [
        PhaseMember(index, traces[index].name, role) for index, role in enumerate(roles) if role
    ]
    found: list[tuple[PhaseMember, ...]] = []
    left = [member for member in members if member.role.mark]
    for by_name, whole_only in ((True, True), (False, True), (False, False)):
        groups = defaultdict(list)
        for member in left:
            role = member.role
            groups[role.quantity, len(role.mark), role.bay if by_name else ""].append(member)
        found += [run for group in groups.values() for run in _runs(group, whole_only)]
        taken = {member.index for run in found for member in run}
        left = [member for member in left if member.index not in taken]
    sets = [PhaseSet(run, traces[run[0].index].circuit.casefold()) for run in found]
    sets = [s for s in sets if not _is_sequence_components(s, sets)]
    return sorted(sets + _unmarked(members, sets), key=lambda found: found.indices[0])


def in_order(members: Sequence[PhaseMember]) -> PhaseSet:
    """Take channels for phases a, b and c as they come."""
    placed = (PhaseMember(m.index, m.name, m.role, (phase,)) for phase, m in enumerate(members))
    return PhaseSet(tuple(placed))


def as_marked(members: Sequence[PhaseMember]) -> PhaseSet | None:
    """One set of exactly these channels, if their names give them different phases."""
    placed = next(filter(None, (_placed(members, scheme) for scheme in _SCHEMES)), None)
    return PhaseSet(placed) if placed else None


def _runs(members: list[PhaseMember], whole_only: bool) -> list[tuple[PhaseMember, ...]]:
    # A lone R, S, U or W is more often a residual or a synchronising input than a phase.
    tries = [(3, scheme) for scheme in _SCHEMES]
    if not whole_only:
        tries = [(2, scheme) for scheme in _SCHEMES[:4]] + [(1, "abc"), (1, "123")]
    runs, at = [], 0
    while at < len(members):
        fits = (_placed(members[at : at + n], s) for n, s in tries if at + n <= len(members))
        run = next(filter(None, fits), ())
        runs.append(run)
        at += len(run) or 1
    return list(filter(None, runs))


def _placed(members: Sequence[PhaseMember], scheme: str) -> tuple[PhaseMember, ...] | None:
    """The members in phase order, if the scheme gives each its own phase or pair of phases."""
    phases = [tuple(scheme.find(letter) for letter in member.role.mark) for member in members]
    kinds = {len(numbers) for numbers in phases}
    allowed = [{1}, {2}] if members[0].role.quantity == "voltage" else [{1}]
    if kinds not in allowed or any(-1 in numbers for numbers in phases):
        return None
    if len(set(map(frozenset, phases))) < len(members):
        return None
    placed = (PhaseMember(m.index, m.name, m.role, p) for m, p in zip(members, phases, strict=True))
    return tuple(sorted(placed, key=lambda member: member.phases))


def _is_sequence_components(candidate: PhaseSet, sets: list[PhaseSet]) -> bool:
    """I1 and I2 with no I3, beside a whole set, are positive and negative sequence."""
    return {member.role.mark for member in candidate.members} <= {"1", "2"} and any(
        other.quantity == candidate.quantity and len(other.members) == 3 for other in sets
    )


def _unmarked(members: list[PhaseMember], sets: list[PhaseSet]) -> list[PhaseSet]:
    """Channels with no phase: all there is in some files, and auxiliary inputs in most."""
    guesses = []
    for quantity in sorted({m.role.quantity for m in members} - {s.quantity for s in sets}):
        spare = [m for m in members if m.role.quantity == quantity]
        if sets and len(spare) != 3:
            spare = [m for m in spare if re.fullmatch(r"[uvie]|voltage|current", m.role.bay)]
        if spare:
            chosen = in_order(spare[:3] if len(spare) >= 3 else spare[:1])
            guesses.append(PhaseSet(chosen.members, is_guessed=True))
    return guesses
