"""The entry point of location: it takes the reports of one event and returns the answer."""

from collections.abc import Mapping
from typing import Protocol, get_args, runtime_checkable

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent, SensorPart
from locator.location.fit.method import WeightedFit
from locator.location.model_free.method import LearningLocator
from locator.location.sweep.method import ModalSweep
from locator.location.sweep.modes import event_mode
from locator.location.sweep.sweeps import LoadModel
from models.verdict import final_verdict
from waveform.arrays import unpack_floats
from waveform.errors import WavegateError
from waveform.protocol.messages import Delivery, encode
from waveform.report import Report
from waveform.timebase import to_iso


class Method(Protocol):
    def locate(self, reports: Mapping[str, Report], answer: LocatedEvent) -> LocatedEvent:
        """Add the place to an answer that has none. Reports come by sensor id, head first."""


@runtime_checkable
class LearningMethod(Protocol):
    """A method that improves with the events it has seen."""

    def learn(self, reports: Mapping[str, Report]) -> None: ...

    def learnt(self) -> bytes: ...


METHODS = ("fit", "sweep")


class EventLocator:
    """Locates the events of one feeder. Keep it: it holds the factorised circuit."""

    def __init__(
        self,
        feeder: Feeder,
        method: str = "fit",
        learnt: bytes | None = None,
        *,
        loads: LoadModel = "impedance",
    ) -> None:
        """`loads` says how loads follow the voltage, and is for the sweep alone."""
        if method not in METHODS:
            raise WavegateError(f"no location method {method!r}; choose from {', '.join(METHODS)}")
        if loads not in (models := get_args(LoadModel)):
            raise WavegateError(f"no load model {loads!r}; choose from {', '.join(models)}")
        self.feeder = feeder
        self._sensor_ids = _head_first(feeder)
        self._method: Method
        if not feeder.branches:
            self._method = LearningLocator(feeder, learnt)
        else:
            self._method = WeightedFit(feeder) if method == "fit" else ModalSweep(feeder, loads)

    def locate(self, reports: Mapping[str, Report]) -> LocatedEvent:
        """Say what happened and where, from each sensor's report by the sensor's id."""
        reports = self._in_order(reports)
        return self._method.locate(reports, self._what_happened(reports))

    def learn(self, reports: Mapping[str, Report]) -> None:
        """Let an event improve later answers, where the method can use it."""
        if isinstance(self._method, LearningMethod):
            self._method.learn(self._in_order(reports))

    def learnt(self) -> bytes:
        """What `learn` has gathered, to be given to a later locator of this feeder."""
        return self._method.learnt() if isinstance(self._method, LearningMethod) else b""

    def _in_order(self, reports: Mapping[str, Report]) -> dict[str, Report]:
        if unknown := sorted(set(reports) - set(self._sensor_ids)):
            raise WavegateError(f'feeder "{self.feeder.name}" has no sensor "{unknown[0]}"')
        if not reports:
            raise WavegateError("there is no report to locate an event from")
        return {sensor: reports[sensor] for sensor in self._sensor_ids if sensor in reports}

    def _what_happened(self, reports: Mapping[str, Report]) -> LocatedEvent:
        verdict = final_verdict(list(reports.values()))
        triggered = [report for report in reports.values() if report.triggered]
        strongest = max(triggered or reports.values(), key=_peak_current_a)
        return LocatedEvent(
            onset=to_iso(strongest.onset_ns),
            kind=verdict.kind,
            confidence=verdict.confidence,
            phases=strongest.phases,
            duration_s=strongest.duration_s,
            mode=event_mode(reports.values()),
            sensors=tuple(
                SensorPart(sensor, "used" if sensor in reports else "missing")
                for sensor in self._sensor_ids
            ),
            uplink_bytes=max(len(encode(Delivery(bytes(16), r))) for r in reports.values()),
        )


def _head_first(feeder: Feeder) -> list[str]:
    """The sensors' ids, by their distance from the source."""
    if not feeder.branches:
        return [sensor.id for sensor in sorted(feeder.sensors, key=lambda s: s.distance_m or 0.0)]
    order = {bus: number for number, bus in enumerate(Tree(feeder).buses)}
    return [sensor.id for sensor in sorted(feeder.sensors, key=lambda s: order[str(s.bus)])]


def _peak_current_a(report: Report) -> float:
    return float(unpack_floats(report.superimposed_peaks)[3:].max())
