"""Runs the demo's first round, and sets what the locator found beside what was injected."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.demo.rig import Rig
from bench.demo.script import EVENTS, FIRST_ROUND_S, SAG, SCENES, Script
from bench.emt.event import SimulatedEvent
from bench.emt.faults import PermanentFault
from bench.records import true_place
from bench.studies.trials.stretches import true_distance_m
from locator.location.answer import LocatedEvent
from locator.storage import pending
from locator.storage.store import Store
from waveform.protocol.findings import Oscillation, VoltageEvent
from waveform.protocol.messages import Delivery, encode
from waveform.timebase import NS_PER_S, from_iso, to_ns

Progress = Callable[[str, float], None]  # what is going on, and the share that is done

_EARLIEST_NS = from_iso("2026-01-02T00:00:00Z")  # a gateway does not believe older GPS dates
_SAME_ONSET_NS = to_ns(0.02)  # about a cycle
_PATIENCE_S = 30.0  # for a loaded machine to catch up
_RAW_BYTES_PER_S = 6 * 2 * 15_360


@dataclass(frozen=True)
class Match:
    injected: SimulatedEvent
    bus: str  # the nearest to it
    distance_m: float
    found: LocatedEvent | None
    sent_bytes: int  # by all sensors together

    @property
    def is_whole(self) -> bool:
        """Whether the locator has heard of the event, and of its reclose if it has one."""
        if self.found is None or not self.injected.sequence_cycles:
            return self.found is not None
        return any(step.kind == "reclose" for step in self.found.steps)

    @property
    def is_right(self) -> bool:
        return self.found is not None and self.found.bus == self.bus


@dataclass(frozen=True)
class DemoResult:
    matches: list[Match]
    sag: VoltageEvent | None  # as the substation's sensor saw it
    oscillations: list[Oscillation]
    raw_bytes: int  # that the ADCs made meanwhile

    @property
    def is_complete(self) -> bool:
        cleared = self.oscillations and all(part.final for part in self.oscillations)
        return all(match.is_whole for match in self.matches) and bool(self.sag and cleared)


class Demo:
    def __init__(self, script: Script, rig: Rig) -> None:
        self._script, self._rig = script, rig
        self.console_url = rig.locator.console_url

    def first_round(self, progress: Progress) -> DemoResult:
        self._rig.start(lambda: progress("Starting five gateways", 0.0))
        store = self._rig.locator.store
        while True:
            self._rig.check()
            now_s = self._rig.pace.now_s()
            if now_s > FIRST_ROUND_S:
                with store.database.reading() as sql:
                    is_settled = pending.is_settled(sql)
                outcome = self._outcome(store, now_s)
                if (is_settled and outcome.is_complete) or now_s > FIRST_ROUND_S + _PATIENCE_S:
                    return outcome
            progress(self._caption(now_s), min(1.0, now_s / FIRST_ROUND_S))
            time.sleep(0.2)

    def keep_running(self) -> None:
        while True:
            self._rig.check()
            self._script.precompute(self._rig.pace.now_s())
            time.sleep(1.0)

    def _caption(self, now_s: float) -> str:
        onsets_ns = self._script.onsets_ns
        now_ns = self._script.start_ns + to_ns(now_s)
        if now_ns > onsets_ns[SCENES[-1]] + NS_PER_S:
            return "Injecting: a sub-synchronous resonance"
        begun = [event for event, onset_ns in onsets_ns.items() if onset_ns <= now_ns]
        return f"Injecting: {describe_injected(begun[-1])}" if begun else "Locking to GPS"

    def _outcome(self, store: Store, now_s: float) -> DemoResult:
        feeder, sag_ns = self._script.feeder, self._script.onsets_ns[SAG]
        stored, matches = store.latest_events(), []
        for injected in EVENTS:
            onset_ns = self._script.onsets_ns[injected]
            event = next((e for e in stored if abs(e.onset_ns - onset_ns) < _SAME_ONSET_NS), None)
            reports = store.reports(event).values() if event else ()
            sent_bytes = sum(len(encode(Delivery(bytes(16), report))) for report in reports)
            place = true_place(feeder, injected)[0], true_distance_m(feeder, injected)
            matches.append(Match(injected, *place, event.answer if event else None, sent_bytes))

        head = self._script.feeder.sensors[0].id
        findings = [
            stored.finding
            for kind in ("voltage_event", "oscillation")
            for stored in store.latest_findings(kind, 100)
            if stored.gateway.sensor == head
        ]
        sags = (f for f in findings if isinstance(f, VoltageEvent))
        return DemoResult(
            matches,
            next((sag for sag in sags if abs(sag.time_ns - sag_ns) < 2 * _SAME_ONSET_NS), None),
            [finding for finding in findings if isinstance(finding, Oscillation)],
            round(now_s * _RAW_BYTES_PER_S * len(self._script.feeder.sensors)),
        )


def describe_injected(event: SimulatedEvent) -> str:
    if event == SAG:
        return "a sag from upstream"
    if event.towards:
        return "fault on a lateral"
    if isinstance(event, PermanentFault) and event.dead_cycles:
        return "fault and reclose"
    return event.kind.replace("_", " ")


@contextmanager
def open_demo(*, rough: bool, port: int | None = None) -> Iterator[Demo]:
    """With a port, the locator serves its console there."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wavegate-demo-")))
        script = Script(max(time.time_ns() // NS_PER_S * NS_PER_S, _EARLIEST_NS))
        yield Demo(script, Rig(script, folder, stack, rough=rough, port=port))
