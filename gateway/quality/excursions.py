"""Thresholds and hysteresis across phases, as in IEC 61000-4-30."""

from dataclasses import dataclass, field

from gateway.quality.settings import QualitySettings
from waveform.itic import itic_region
from waveform.quality import Cause, SagType, VoltageEvent, VoltageEventKind
from waveform.timebase import to_seconds


@dataclass
class Excursion:
    """A voltage event in the making. It is timed by the ends of its one-cycle windows."""

    kind: VoltageEventKind
    start_ns: int
    start: float | None  # the sample; None once its phasors have been read, or cannot be
    extreme_pu: float
    phases: set[str] = field(default_factory=set)
    latest_ns: int = 0
    end: float | None = None
    end_seen: bool = False
    announced: bool = False
    type: SagType | None = None
    phase_jump_deg: float | None = None
    cause: Cause | None = None

    @property
    def elapsed_s(self) -> float:
        return max(0.0, to_seconds(self.latest_ns - self.start_ns))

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
    """Watches one side. An event starts when any phase passes it, and ends when all are back."""

    def __init__(self, settings: QualitySettings, kind: VoltageEventKind) -> None:
        self._kind = kind
        self._sign = 1 if kind == "swell" else -1
        self._limit = self._sign * (settings.swell_pu if kind == "swell" else settings.sag_pu)
        self._back = self._limit - settings.hysteresis_pu
        self._interruption_pu = settings.interruption_pu
        self._after_gap = False
        self.open: Excursion | None = None

    def is_concerned(self, value_pu: float) -> bool:
        return self.open is not None or self._sign * value_pu > self._limit

    def note_gap(self) -> None:
        self._after_gap = self.open is not None

    def update(self, latest_pu: dict[str, float], index: float, time_ns: int) -> Excursion | None:
        """Take each phase's latest value. Returns the event, if this ends it."""
        worst_pu = self._sign * max(self._sign * value for value in latest_pu.values())
        if self.open is None:
            self.open = Excursion(self._kind, time_ns, index, worst_pu)
        event, after_gap, self._after_gap = self.open, self._after_gap, False
        if self._sign * worst_pu <= self._back:
            event.end, event.end_seen, self.open = index, not after_gap, None
            event.latest_ns = event.latest_ns if after_gap else time_ns
            return event
        event.latest_ns = time_ns
        event.extreme_pu = self._sign * max(self._sign * event.extreme_pu, self._sign * worst_pu)
        event.phases.update(p for p, value in latest_pu.items() if self._sign * value > self._limit)
        if max(latest_pu.values()) < self._interruption_pu:
            event.kind = "interruption"
        return None
