"""Says what an event was and how it ended: physics where it is plain, else the classifier.

The classifier sees twelve cycles, once. The sequence goes on, so the account is drawn up anew
from both whenever the sequence has moved.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

from gateway.detection import extent
from gateway.detection.open_conductor import find_open_conductor
from gateway.detection.readings import OVERCURRENT, SAG, Condition
from gateway.detection.sequence import FaultSequence, Stage
from waveform.events import (
    CYCLES_AFTER_ONSET,
    Category,
    Diagnosis,
    EventKind,
    EventWindow,
    FaultOutcome,
    Step,
    is_fault,
    kind_of_category,
    plain_steps,
)
from waveform.limits import MAX_STEPS

# Not calibrated: a relay would act on the first, and the second is the likeliest of several.
_SURE, _UNSURE = 0.95, 0.6
_MOTOR_DIP = 0.25  # no network is planned to let a starting motor pull it down further
_MOTOR_TIMES_LOAD = 8.0  # a motor as large as all the other load would start with about so much
_SLIGHT_DIP = 0.03  # more than closing onto a load or onto another feeder gives
_FOLLOWS_VOLTAGE = 1.25  # times the load: the most that is plainly not fault current
_EARTH_FAULT_SWELL = 0.15  # a sag with such a swell beside it may be an earth fault on this feeder
_NO_CURRENT = 20  # the current afterwards is this many times all that flowed before

# Incipient faults last up to four cycles. One that is heavy, or between phases, goes out within
# two if it does so at all, and after that the fastest breakers may have cut it.
_INCIPIENT_CYCLES, _HEAVY_INCIPIENT_CYCLES = 4.25, 2.25
_HEAVY_DIP = 0.3
_MEDIUM_VOLTAGE_PEAK_V = 42_500  # 52 kV between phases, the top of medium voltage in IEC 62271

_LASTING_READINGS = 10  # five cycles for which an earth fault held the neutral up
_LASTING_RESTRIKES = 3
_PAUSE_CYCLES = 5  # an arcing earth fault that has been out for no longer has not ended
_POLE_SCATTER_CYCLES = 5  # a CT's tail, or motors running down, may hide an open pole so long


@dataclass(frozen=True)
class Account:
    """All that is known of an event so far."""

    category: Category
    confidence: float
    phases: str
    duration_s: float | None  # None for a change that lasts
    outcome: FaultOutcome | None = None
    steps: tuple[Step, ...] = ()

    @property
    def kind(self) -> EventKind:
        return kind_of_category(self.category)


@dataclass(frozen=True)
class WindowFacts:
    """What the window alone showed."""

    diagnosis: Diagnosis
    phases: str
    duration_s: float | None
    lost_load: bool = False

    @classmethod
    def of(
        cls, window: EventWindow, diagnosis: Diagnosis, sequence: FaultSequence
    ) -> "WindowFacts":
        if not is_short_circuit(sequence) and (broken := find_open_conductor(window)):
            return cls(Diagnosis("open_conductor", broken.confidence), broken.phase, None)
        duration_s = extent.duration_s(window)
        start_s, end_s = _main_stage_s(sequence)
        if is_short_circuit(sequence) and sequence.baseline.condition is Condition.OVERCURRENT:
            phases = sequence.faulted_phases
        elif is_earth_fault(sequence):
            phases = extent.earthed_phase(window, sequence.baseline)
        else:
            phases = extent.phases(window, end_s or duration_s, start_s)
        had_current = sequence.evidence.times_load > OVERCURRENT and not is_earth_fault(sequence)
        return cls(diagnosis, phases, duration_s, had_current and extent.lost_load(window, phases))


def give_account(facts: WindowFacts, sequence: FaultSequence) -> Account:
    category, confidence = _diagnose(facts, sequence)
    later = sequence.evidence.later_phases if category == "short_circuit" else ""
    account = Account(category, confidence, "".join(sorted({*facts.phases, *later})), None)
    if category == "open_conductor":
        return replace(account, outcome="lasting", steps=(Step("fault", 0.0, facts.phases),))
    if is_fault(category):
        return _with_outcome(account, facts, sequence)
    if category == "breaker_open":
        return replace(account, phases="abc")
    if category == "external_disturbance" and sequence.has_been(Condition.SAG):
        is_over = sequence.stage.condition is Condition.HEALTHY
        # They tell the locator that protection upstream has cut this sensor off.
        steps = tuple(step for step in _steps(sequence, ()) if step.kind in ("trip", "reclose"))
        return replace(account, duration_s=sequence.stage.start_s if is_over else None, steps=steps)
    has_run_up = category == "motor_start" and sequence.stage.condition is Condition.HEALTHY
    ran_up_s = sequence.stage.start_s if has_run_up else None
    return replace(account, duration_s=facts.duration_s or ran_up_s or None)


def is_short_circuit(sequence: FaultSequence) -> bool:
    """Whether a heavy current flowed that no load, motor or transformer explains."""
    seen = sequence.evidence
    is_unbalanced = 2 * seen.unbalanced > seen.heavy
    if seen.heavy < 2 or _is_external(sequence):
        return False
    if _was_tripped(sequence):
        return is_unbalanced or seen.dip > _SLIGHT_DIP or not sequence.baseline.has_voltage.any()
    # A motor takes longer than the window to run up.
    was_cut = 0 < (_main_stage_s(sequence)[1] or 0) < CYCLES_AFTER_ONSET * sequence.cycle_s
    is_too_large = sequence.baseline.is_loaded.any() and seen.times_load > _MOTOR_TIMES_LOAD
    return seen.dip > (SAG if is_unbalanced or was_cut or is_too_large else _MOTOR_DIP)


def is_earth_fault(sequence: FaultSequence) -> bool:
    """Whether the neutral moved, and little else did."""
    seen = sequence.evidence
    stood = sequence.baseline.condition is Condition.DISPLACED
    moved = sequence.has_been(Condition.DISPLACED) and seen.neutral_only > seen.heavy
    return (stood or moved) and not is_short_circuit(sequence)


def _is_external(sequence: FaultSequence) -> bool:
    """The voltage fell first, and no current here accounts for it."""
    first = _first_stage(sequence)
    return first.condition is Condition.SAG and sequence.evidence.dip < SAG


def _diagnose(facts: WindowFacts, sequence: FaultSequence) -> Diagnosis:
    said = facts.diagnosis
    if said.category == "open_conductor" and not is_short_circuit(sequence):
        return said
    if is_earth_fault(sequence):
        plain = _earth_fault(said, sequence)
    else:
        plain = _fault_by_current(facts, sequence) or _no_fault(said, sequence)
    if plain is None or (plain.category == said.category and plain.confidence < said.confidence):
        return said
    return plain


def _earth_fault(said: Diagnosis, sequence: FaultSequence) -> Diagnosis | None:
    is_lasting = _earth_fault_lasted(sequence) or _was_tripped(sequence)
    outlived_window = sequence.fed_until_s > (CYCLES_AFTER_ONSET + 1) * sequence.cycle_s
    if is_lasting and (said.category != "incipient_fault" or outlived_window):
        return Diagnosis("earth_fault", _SURE)
    if said.category == "short_circuit":
        return Diagnosis("earth_fault", said.confidence)
    return None if is_fault(said.category) else Diagnosis("incipient_fault", _UNSURE)


def _fault_by_current(facts: WindowFacts, sequence: FaultSequence) -> Diagnosis | None:
    is_plain = is_short_circuit(sequence)
    is_said = facts.diagnosis.category in ("short_circuit", "incipient_fault")
    had_fault_current = is_plain or (is_said and sequence.evidence.times_load > OVERCURRENT)
    if had_fault_current and (facts.lost_load or _was_tripped(sequence)):
        return Diagnosis("short_circuit", _SURE)
    if not is_plain:
        return None
    if not _may_be_incipient(facts, sequence):
        return Diagnosis("short_circuit", _SURE)
    return facts.diagnosis if is_said else Diagnosis("incipient_fault", _UNSURE)


def _no_fault(said: Diagnosis, sequence: FaultSequence) -> Diagnosis | None:
    seen, first = sequence.evidence, _first_stage(sequence)
    may_be_earthed = sequence.baseline.has_unequal_voltages or seen.swell > _EARTH_FAULT_SWELL
    if is_fault(said.category) and may_be_earthed:
        return None
    if _is_external(sequence) and seen.times_load_in_sag < _FOLLOWS_VOLTAGE:
        return Diagnosis("external_disturbance", _SURE)
    is_first = first.start_s < 2 * sequence.cycle_s and not seen.times_load
    has_opened = first.condition is Condition.OPEN and first.phases == "abc" and is_first
    if has_opened or (sequence.contacts.opened_at_onset and not seen.times_load):
        return Diagnosis("breaker_open", _SURE)
    tells_more = said.category in ("inrush", "motor_start", "capacitor_switching")
    if sequence.contacts.closed_at_onset and seen.dip < SAG and not tells_more:
        return Diagnosis("breaker_close", _SURE)
    if _closes_onto_load(sequence) and not tells_more:
        return Diagnosis("breaker_close", _SURE if sequence.baseline.has_voltage.any() else _UNSURE)
    return None


def _closes_onto_load(sequence: FaultSequence) -> bool:
    seen = sequence.evidence
    return (
        seen.times_load > _NO_CURRENT
        and sequence.stage.condition is Condition.OVERCURRENT
        and 2 * seen.unbalanced < seen.heavy
        and seen.dip < _SLIGHT_DIP
    )


def _may_be_incipient(facts: WindowFacts, sequence: FaultSequence) -> bool:
    start_s, end_s = _main_stage_s(sequence)
    if sequence.stage.condition is Condition.OVERCURRENT:
        return False
    is_heavy = (
        len(facts.phases) > 1
        or sequence.evidence.dip > _HEAVY_DIP
        or abs(sequence.baseline.voltages).max() > _MEDIUM_VOLTAGE_PEAK_V
    )
    longest = _HEAVY_INCIPIENT_CYCLES if is_heavy else _INCIPIENT_CYCLES
    return (end_s or start_s) - start_s < longest * sequence.cycle_s


def _earth_fault_lasted(sequence: FaultSequence) -> bool:
    seen = sequence.evidence
    return seen.neutral_fed >= _LASTING_READINGS or len(seen.restrikes_s) >= _LASTING_RESTRIKES


def _was_tripped(sequence: FaultSequence) -> bool:
    return sequence.has_been(Condition.OPEN)


def _first_stage(sequence: FaultSequence) -> Stage:
    abnormal = (stage for stage in sequence.stages if stage.condition is not Condition.HEALTHY)
    return next(abnormal, sequence.stage)


def _main_stage_s(sequence: FaultSequence) -> tuple[float, float | None]:
    """When the first overcurrent, or else the first sag, began and ended."""
    ends_s = [*(stage.start_s for stage in sequence.stages[1:]), None]
    for condition in (Condition.OVERCURRENT, Condition.SAG):
        for stage, end_s in zip(sequence.stages, ends_s, strict=True):
            if stage.condition is condition:
                return stage.start_s, end_s
    return 0.0, None


def _with_outcome(account: Account, facts: WindowFacts, sequence: FaultSequence) -> Account:
    if is_earth_fault(sequence):
        later = _earth_fault_steps(sequence, account)
    else:
        later = _steps(sequence, (Condition.OVERCURRENT,))
        is_short = facts.duration_s is not None and account.kind != "permanent_fault"
        # The window times an end to the sample, and sees currents too small to make a stage.
        if all(step.kind != "trip" for step in later) and (is_short or not later):
            later = [Step("cleared", facts.duration_s)] if facts.duration_s else []
    if not later and (facts.lost_load or account.kind == "incipient_fault"):
        later = [Step("cleared", sequence.last_fault_s)]

    steps = [Step("fault", 0.0, facts.phases)]
    steps += [Step(s.kind, s.after_s, s.phases or account.phases) for s in later]
    outcome = _outcome(steps, is_short_circuit=account.category == "short_circuit")
    ends = [step for step in steps if step.kind == "trip"][:1] or steps[-1:]
    duration_s = None if outcome == "lasting" else ends[0].after_s
    if len(steps) > MAX_STEPS:
        del steps[MAX_STEPS - 4 : -4]
    return replace(account, duration_s=duration_s, outcome=outcome, steps=tuple(steps))


def _steps(sequence: FaultSequence, faulted: tuple[Condition, ...]) -> list[Step]:
    """What followed the onset, where these conditions are the fault."""
    steps: list[Step] = []
    for before, stage in pairwise(sequence.stages):
        was_faulted, is_faulted = before.condition in faulted, stage.condition in faulted
        if stage.condition is Condition.OPEN:
            at_s = stage.start_s
            lag_s = _POLE_SCATTER_CYCLES * sequence.cycle_s
            is_same = steps and steps[-1].kind in ("cleared", "trip")
            if is_same and at_s - steps[-1].after_s < lag_s:
                at_s = steps.pop().after_s
            steps.append(Step("trip", at_s, stage.phases))
        elif before.condition is Condition.OPEN:
            steps.append(Step("reclose", stage.start_s, before.phases))
            steps += [Step("fault", stage.start_s, stage.phases)] * is_faulted
        elif was_faulted and not is_faulted:
            steps.append(Step("cleared", stage.start_s))
        elif is_faulted and not was_faulted and steps:
            kind = "fault" if steps[-1].kind == "reclose" else "restrike"
            steps.append(Step(kind, stage.start_s, stage.phases))
    return steps


def _earth_fault_steps(sequence: FaultSequence, account: Account) -> list[Step]:
    """The neutral falls slowly, so its stages do not show when the arc goes out and restrikes."""
    staged = _steps(sequence, (Condition.DISPLACED, Condition.OVERCURRENT))
    kinds = [step.kind for step in staged]
    from_trip = staged[kinds.index("trip") :] if "trip" in kinds else []
    strikes_s = sequence.evidence.restrikes_s
    steps = [Step("restrike", s) for s in strikes_s if not from_trip or s < from_trip[0].after_s]
    pause_s = max((b - a for a, b in pairwise([0.0, *strikes_s])), default=0.0)
    quiet_s = sequence.elapsed_s - sequence.fed_until_s
    is_out = quiet_s > max(_PAUSE_CYCLES * sequence.cycle_s, min(1.5 * pause_s, 0.5))
    if not from_trip and (is_out or account.kind == "incipient_fault"):
        steps.append(Step("cleared", max([sequence.fed_until_s, *strikes_s])))
    return steps + from_trip


def _outcome(steps: list[Step], *, is_short_circuit: bool) -> FaultOutcome:
    kinds = [step.kind for step in steps]
    if "reclose" in kinds:
        return "reclosed" if kinds[-1] in ("reclose", "cleared") else "reclose_failed"
    if "trip" in kinds:
        return "tripped"
    if kinds[-1] != "cleared":
        return "lasting"
    return "cleared_elsewhere" if is_short_circuit else "self_cleared"


def is_implied(account: Account) -> bool:
    """Whether a report, which has no room for steps, tells the whole account."""
    return account.steps == plain_steps(account.outcome, account.duration_s, account.phases)
