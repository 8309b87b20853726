"""Keeps an event open while it unfolds, and tells each change in its account."""

from dataclasses import replace

from gateway.detection.naming import (
    Account,
    WindowFacts,
    give_account,
    is_earth_fault,
    is_implied,
    is_short_circuit,
)
from gateway.detection.readings import Condition
from gateway.detection.sequence import FaultSequence
from waveform.events import is_fault
from waveform.limits import MAX_STEPS
from waveform.report import EventEnd

# How long a stage is watched for its end. What comes later is a new event.
_LONGEST_S = {
    Condition.OVERCURRENT: 30.0,  # a large motor has run up, and backup protection has long acted
    Condition.SAG: 10.0,
    Condition.OPEN: 180.0,  # reclosers are seldom set to wait longer
    Condition.DISPLACED: 600.0,  # such a network may run on for hours, and other events matter too
    Condition.HEALTHY: 0.5,  # motors run up again, and a transfer trip arrives
}
_RESTRIKE_S = 1.0  # an earth fault that is out for longer has ended
_RECLAIM_S = 2.0  # a fault so soon after a reclose is the old one
_FAR_END_S = 10.0  # the far end of a line closes after its check of synchronism
_MAX_REVISIONS = 2 * MAX_STEPS  # after these, only the last word is sent


class FollowedEvent:
    """An event that has been reported."""

    def __init__(self, onset_ns: int, facts: WindowFacts, sequence: FaultSequence) -> None:
        self._onset_ns, self._facts, self.sequence = onset_ns, facts, sequence
        self.account = give_account(facts, sequence)
        self._told = self.account if is_implied(self.account) else None
        self._revision = 0

    @property
    def is_unfolding(self) -> bool:
        """Whether the sequence may still have something to add."""
        category, sequence = self.account.category, self.sequence
        if category == "breaker_open":
            is_followed = sequence.stage.condition is Condition.OPEN
        elif category == "motor_start":
            is_followed = sequence.stage.condition is Condition.OVERCURRENT
        else:
            is_plain_sag = category == "external_disturbance" and sequence.has_been(Condition.SAG)
            is_followed = (
                is_plain_sag
                or is_earth_fault(sequence)
                or (category == "short_circuit" and len(sequence.stages) > 1)
            )
        return is_followed and _is_in_time(sequence)

    def owns(self, first: int, end: int) -> bool:
        """Whether the change between these positions is a part of this event."""
        category, sequence = self.account.category, self.sequence
        if not self.is_unfolding:
            # A fault too faint to make a stage may still be tripped.
            is_standing = is_fault(category) and self.account.outcome == "lasting"
            return is_standing and category != "open_conductor" and sequence.opens(first, end)
        if category == "breaker_open":
            return sequence.opens(first, end)
        return continues(sequence, first, end)

    def end_at(self, duration_s: float) -> None:
        """Take note that the wave is back as it was."""
        self._facts = replace(self._facts, duration_s=duration_s)

    def revise(self, *, final: bool) -> list[EventEnd]:
        """The account, if it has changed. Restrikes alone wait for the next word, or the last."""
        account = self.account = give_account(self._facts, self.sequence)
        if account == self._told:
            return []
        is_news = self._told is None or _gist(account) != _gist(self._told)
        if not (final or (is_news and self._revision < _MAX_REVISIONS)):
            return []
        self._told = account
        self._revision += 1
        if account.duration_s is None and account.outcome is None and not account.steps:
            return []
        return [
            EventEnd(
                self._onset_ns,
                self.sequence.elapsed_s if account.duration_s is None else account.duration_s,
                self._revision - 1,
                account.kind,
                account.confidence,
                account.phases,
                account.category,
                account.outcome,
                account.steps,
            )
        ]


def continues(sequence: FaultSequence, first: int, end: int) -> bool:
    """Whether the change between these positions is the next thing to befall a disturbed line."""
    condition = sequence.stage.condition
    if condition is Condition.OVERCURRENT and is_short_circuit(sequence):
        return True
    if _was_reclosed(sequence) and sequence.elapsed_s - sequence.stage.start_s < _RECLAIM_S:
        return True
    phase = sequence.new_fault_phase(first, end)
    is_reclose = condition is Condition.OPEN and phase in sequence.stage.phases
    return not phase or (is_reclose and _was_fault(sequence))


def is_disturbed(sequence: FaultSequence) -> bool:
    """Whether it is plain, before the classifier has spoken, that more will follow."""
    condition = sequence.stage.condition
    if condition is Condition.HEALTHY:
        return is_earth_fault(sequence)
    return condition is not Condition.OVERCURRENT or is_short_circuit(sequence)


def _was_reclosed(sequence: FaultSequence) -> bool:
    is_closed = sequence.stage.condition is not Condition.OPEN
    return is_closed and sequence.has_been(Condition.OPEN) and _was_fault(sequence)


def _was_fault(sequence: FaultSequence) -> bool:
    return is_short_circuit(sequence) or is_earth_fault(sequence)


def _is_in_time(sequence: FaultSequence) -> bool:
    stage = sequence.stage
    longest_s = _LONGEST_S[stage.condition]
    if stage.condition is Condition.HEALTHY and _was_reclosed(sequence):
        longest_s = _FAR_END_S if sequence.is_unloaded else _RECLAIM_S
    elif stage.condition is Condition.HEALTHY and is_earth_fault(sequence):
        longest_s = _RESTRIKE_S
    return sequence.elapsed_s - stage.start_s < longest_s


def _gist(account: Account) -> tuple[object, ...]:
    steps = [step for step in account.steps if step.kind != "restrike"]
    return account.category, account.phases, account.outcome, account.duration_s, steps
