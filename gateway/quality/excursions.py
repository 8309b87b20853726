"""The thresholds of IEC 61000-4-30, applied to each phase's RMS as a share of its reference.

A sag or a swell begins when any phase passes its threshold, and ends when all are back. An
interruption begins when all phases are low, and ends when any returns. The voltage passes through
a sag on its way into and out of an interruption, and that is an event only if it lingers there.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.quality.settings import QualitySettings
from waveform.phasors.itic import itic_region
from waveform.protocol.findings import Cause, SagType, VoltageEvent, VoltageEventKind
from waveform.timebase import to_ns, to_seconds

# One-cycle windows take a cycle and a half to follow a step, and a breaker's poles may act half a
# cycle apart.
_PASSAGE_CYCLES = 2.0
_SHORTEST_OWN_SAG_CYCLES = 2.5  # beside an interruption: that passage, and half a cycle more
# A dead line rings, and its beats cross the threshold. So the voltage has returned only once a
# phase has reached half its value, or has stayed up for longer than a beat.
_SUPPLIED_PU = 0.5
_LONGEST_BEAT_S = 0.25
_NOTABLE_PU = 0.1  # a smaller change of a lasting event waits for its end


class Reading(NamedTuple):
    """Each phase's latest RMS, at the end of one of their windows."""

    levels_pu: dict[str, float]
    sample: float
    time_ns: int


@dataclass
class Excursion:
    """A voltage event in progress. It is timed by the ends of its one-cycle windows."""

    kind: VoltageEventKind
    start_ns: int
    start: float | None  # the sample; None once its phasors have been read, or cannot be
    extreme_pu: float = 1.0
    phases: frozenset[str] = field(default_factory=frozenset)
    latest_ns: int = 0
    end: float | None = None
    end_seen: bool = False
    announced: VoltageEvent | None = None  # as it was last reported while it lasted
    in_passing: bool = False  # into or out of an interruption, and so no event
    type: SagType | None = None
    phase_jump_deg: float | None = None
    cause: Cause | None = None

    @property
    def elapsed_s(self) -> float:
        return max(0.0, to_seconds(self.latest_ns - self.start_ns))

    @property
    def has_news(self) -> bool:
        """Whether it has not been reported, or has since changed in a way that matters."""
        if (told := self.announced) is None:
            return True
        now = self.finding(final=False)
        has_deepened = abs(now.magnitude_pu - told.magnitude_pu) > _NOTABLE_PU
        return has_deepened or (now.itic, now.phases) != (told.itic, told.phases)

    def finding(self, *, final: bool) -> VoltageEvent:
        return VoltageEvent(
            time_ns=self.start_ns,
            kind=self.kind,
            duration_s=self.elapsed_s if self.end_seen else None,
            magnitude_pu=self.extreme_pu,
            phases="".join(sorted(self.phases)),
            type=self.type if self.kind == "sag" else None,
            phase_jump_deg=self.phase_jump_deg if self.kind != "interruption" else None,
            cause=self.cause,
            itic=itic_region(self.extreme_pu, self.elapsed_s),
            final=final,
        )


class Threshold:
    """Watches for sags, or for swells."""

    def __init__(self, settings: QualitySettings, kind: VoltageEventKind) -> None:
        self._kind = kind
        self._sign = 1 if kind == "swell" else -1
        self._limit = self._sign * (settings.swell_pu if kind == "swell" else settings.sag_pu)
        self._back = self._limit - settings.hysteresis_pu
        self._after_gap = False
        self.open: Excursion | None = None

    def needs_update(self, value_pu: float) -> bool:
        return self.open is not None or self._sign * value_pu > self._limit

    def note_gap(self) -> None:
        self._after_gap = self.open is not None

    def unreported(self) -> list[Excursion]:
        return [self.open] if self.open else []

    def forget(self) -> None:
        self.open = None

    def update(self, reading: Reading) -> list[Excursion]:
        """Returns the events that this reading ends."""
        event = self.open = self.open or Excursion(self._kind, reading.time_ns, reading.sample)
        if max(self._sign * value for value in reading.levels_pu.values()) <= self._back:
            return [self._end(event, reading)]
        self._extend(event, reading)
        return []

    def _extend(self, event: Excursion, reading: Reading) -> None:
        signed = {phase: self._sign * value for phase, value in reading.levels_pu.items()}
        event.latest_ns, self._after_gap = reading.time_ns, False
        event.extreme_pu = self._sign * max(self._sign * event.extreme_pu, *signed.values())
        event.phases |= {phase for phase, value in signed.items() if value > self._limit}

    def _end(self, event: Excursion, reading: Reading) -> Excursion:
        event.end, event.end_seen = reading.sample, not self._after_gap
        event.latest_ns = event.latest_ns if self._after_gap else reading.time_ns
        self.open, self._after_gap = None, False
        return event


class UndervoltageThreshold(Threshold):
    """Watches for sags, and for the interruptions that they lead into or follow."""

    def __init__(self, settings: QualitySettings, nominal_hz: float) -> None:
        super().__init__(settings, "sag")
        self._low_pu = settings.interruption_pu
        self._returned_pu = settings.interruption_pu + settings.hysteresis_pu
        self._passage_ns = to_ns(_PASSAGE_CYCLES / nominal_hz)
        self._shortest_s = _SHORTEST_OWN_SAG_CYCLES / nominal_hz
        # The open sag's depth and phases as they were lately: three phases read twice a cycle.
        self._history: deque[tuple[int, float, frozenset[str]]] = deque(maxlen=24)
        self._ended: Excursion | None = None  # an interruption, until its end is certain

    def unreported(self) -> list[Excursion]:
        return [event for event in (self._ended, self.open) if event]

    def forget(self) -> None:
        self.open = self._ended = None

    def update(self, reading: Reading) -> list[Excursion]:
        highest_pu, event = max(reading.levels_pu.values()), self.open
        if event and event.kind == "interruption":
            if highest_pu < self._returned_pu:
                self._extend(event, reading)
                return []
            self._ended = self._end(event, reading)
            self.open = Excursion("sag", reading.time_ns, None, in_passing=True)
        elif highest_pu < self._low_pu:
            return self._interrupt(reading)

        ended = self._follow_sag(reading)
        sag = self.open
        if self._ended and (
            not sag or highest_pu > _SUPPLIED_PU or sag.elapsed_s > _LONGEST_BEAT_S
        ):
            ended, self._ended = [self._ended, *ended], None
        return ended

    def _follow_sag(self, reading: Reading) -> list[Excursion]:
        if self.open is None:
            self._history.clear()
        ended = super().update(reading)
        if sag := self.open:
            if sag.in_passing and reading.time_ns - sag.start_ns < self._passage_ns:
                sag.extreme_pu, sag.phases = 1.0, frozenset()  # those were the interruption's
            sag.in_passing &= sag.elapsed_s < self._shortest_s or not sag.phases
            self._history.append((reading.time_ns, sag.extreme_pu, sag.phases))
        return ended

    def _interrupt(self, reading: Reading) -> list[Excursion]:
        sag = self._end(self.open, reading) if self.open else None
        interruption = self._ended or Excursion("interruption", reading.time_ns, None)
        if sag:
            # The last readings show the voltage collapsing, which is not the sag's own depth.
            own = [past for past in self._history if past[0] <= reading.time_ns - self._passage_ns]
            _, sag.extreme_pu, sag.phases = own[-1] if own else (0, 1.0, frozenset())
            sag.in_passing = bool(self._ended) or sag.elapsed_s < self._shortest_s or not sag.phases
            if sag.in_passing:
                interruption.start, sag.start = sag.start, None
            else:
                interruption.start = reading.sample
        interruption.end, interruption.end_seen = None, False
        self.open, self._ended = interruption, None
        self._extend(interruption, reading)
        return [sag] if sag else []
