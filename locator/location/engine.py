"""The entry point of location: it takes the reports of one event and returns the answer."""

from collections.abc import Mapping, Sequence
from typing import Protocol, get_args, runtime_checkable

from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location.answer import Confirmation, LocatedEvent, SensorPart
from locator.location.diagnosis import peak_current_a, what_happened
from locator.location.fit.method import WeightedFit
from locator.location.lines.method import excerpt_instants, locate_on_line
from locator.location.lines.route import line_route
from locator.location.model_free.method import LearningLocator
from locator.location.sweep.method import ModalSweep
from locator.location.sweep.modes import event_mode
from locator.location.sweep.sweeps import LoadModel
from waveform.errors import WavegateError
from waveform.protocol.messages import Delivery, encode
from waveform.report import Report
from waveform.timebase import to_ns
from waveform.transients.excerpt import Excerpt


class Method(Protocol):
    def locate(
        self,
        reports: Mapping[str, Report],
        answer: LocatedEvent,
        excerpts: Mapping[str, Excerpt],
        /,
    ) -> LocatedEvent:
        """Add the place to an answer that has none. Reports come by sensor id, head first."""


@runtime_checkable
class LearningMethod(Protocol):
    """A method that improves with the events it has seen."""

    def learn(
        self,
        reports: Mapping[str, Report],
        answer: LocatedEvent,
        excerpts: Mapping[str, Excerpt],
        /,
    ) -> None: ...

    def learnt(self) -> bytes: ...


METHODS = ("fit", "sweep")
_CARRIES_THE_FAULT = 0.3  # of the largest added current; less is the answer of loads
_MOST_EXCERPTS = 3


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
        self._latest: tuple[Mapping[str, Report], LocatedEvent] | None = None
        self._line = line_route(feeder) if method == "fit" else None
        self._method: Method
        if not feeder.branches:
            self._method = LearningLocator(feeder, learnt)
        elif method == "fit":
            self._method = WeightedFit(feeder, learnt)
        else:
            self._method = ModalSweep(feeder, loads)

    def excerpts_wanted(self, reports: Mapping[str, Report]) -> dict[str, int]:
        """The sensors whose samples may narrow a fault's place, and the instant to ask of each."""
        reports = self._in_order(reports)
        if self._line:
            return excerpt_instants(self._line, reports, self._what_happened(reports).kind)
        offered = {name: r for name, r in reports.items() if r.inception_s is not None}
        triggered = [report for report in offered.values() if report.triggered]
        is_fault = self._what_happened(reports).kind in ("permanent_fault", "incipient_fault")
        if not (is_fault and triggered and isinstance(self._method, WeightedFit)):
            return {}
        clearest = max(triggered, key=peak_current_a)
        if len(self._sensor_ids) > 2:  # a line's weak end counts too
            least_a = _CARRIES_THE_FAULT * peak_current_a(clearest)
            offered = {name: r for name, r in offered.items() if peak_current_a(r) >= least_a}
        # A sensor that triggered says when by its own clock, which may be far from the others'.
        timed = {name: r if r.triggered else clearest for name, r in offered.items()}
        nearest = list(timed.items())[-_MOST_EXCERPTS:]
        return {name: r.onset_ns + to_ns(r.inception_s or 0.0) for name, r in nearest}

    def confirm(self, confirmations: Sequence[Confirmation]) -> None:
        """Let these crews' findings correct later answers, in place of any given before."""
        if isinstance(self._method, WeightedFit):
            self._method.confirm(confirmations)

    def locate(
        self, reports: Mapping[str, Report], excerpts: Mapping[str, Excerpt] | None = None
    ) -> LocatedEvent:
        """Say what happened and where, from each sensor's report by the sensor's id."""
        reports = self._in_order(reports)
        answer = self._what_happened(reports)
        located = self._method.locate(reports, answer, excerpts or {})
        if self._line:
            return locate_on_line(self._line, reports, excerpts or {}, answer, located)
        return located

    def learn(
        self, reports: Mapping[str, Report], excerpts: Mapping[str, Excerpt] | None = None
    ) -> None:
        """Let an event improve later answers, where the method can use it."""
        if isinstance(self._method, LearningMethod):
            reports = self._in_order(reports)
            self._method.learn(reports, self._what_happened(reports), excerpts or {})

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
        """An event is asked about three times in a row, and its network is slow."""
        if self._latest is None or self._latest[0] != reports:
            self._latest = reports, self._unplaced_answer(reports)
        return self._latest[1]

    def _unplaced_answer(self, reports: Mapping[str, Report]) -> LocatedEvent:
        # The steps came in a message of their own.
        sent = (Delivery(bytes(16), replace(report, steps=())) for report in reports.values())
        return replace(
            what_happened(reports),
            mode=event_mode(reports.values()),
            sensors=tuple(
                SensorPart(sensor, "used" if sensor in reports else "missing")
                for sensor in self._sensor_ids
            ),
            uplink_bytes=max(len(encode(delivery)) for delivery in sent),
        )


def _head_first(feeder: Feeder) -> list[str]:
    """The sensors' ids, by their distance from the source."""
    if not feeder.branches:
        return [sensor.id for sensor in sorted(feeder.sensors, key=lambda s: s.distance_m or 0.0)]
    order = {bus: number for number, bus in enumerate(Tree(feeder).buses)}
    return [sensor.id for sensor in sorted(feeder.sensors, key=lambda s: order[str(s.bus)])]
