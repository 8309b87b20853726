"""The pipeline run on records, as gateways and a locator would have handled them live."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

from calibration.calibrator import Calibrator
from gateway.detection.detector import Detector
from gateway.detection.settings import DetectorSettings
from gateway.detection.tracker import Detection
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier
from waveform.arrays import unpack_complexes, unpack_floats
from waveform.events import EventWindow
from waveform.protocol.messages import Delivery, Finding, decode_uplink, encode
from waveform.report import EventEnd, Report
from waveform.signals import Block, Record
from waveform.timebase import to_ns, to_seconds
from waveform.transients.excerpt import Excerpt
from waveform.transients.inception import faulted_spells, is_faulted, phase_crest_v
from waveform.transients.period import fit_period

RING_S = 6.0  # a file gets no late requests, so the ring buffer need only hold the longest event
_SAME_EVENT_CYCLES = 2  # wider allows more clock error, but may join separate events
_FAINT, _SAME_FAULT_S = 0.15, 1.0  # so much smaller and so close, it is a stage of the larger fault
_LEAST_LEAD_CYCLES = 1.25  # a report needs a little over a cycle before its instant

_Sent = TypeVar("_Sent", Report, EventEnd)


def run_to_end(pipeline: Pipeline, blocks: Iterable[Block]) -> tuple[list[Finding], float]:
    """All findings, and the frequency before the first event or, with none, at the start."""
    findings: list[Finding] = []
    frequency_hz = None
    for block in blocks:
        if frequency_hz is None and block.samples.shape[1] > 2 * pipeline.layout.samples_per_cycle:
            frequency_hz = block.rate_hz / fit_period(block.samples, pipeline.layout)
        findings += pipeline.feed(block)
    findings += pipeline.finish()
    before_events = (finding.frequency_hz for finding in findings if isinstance(finding, Report))
    return findings, next(before_events, frequency_hz or pipeline.layout.nominal_hz)


def detect(record: Record, settings: DetectorSettings | None = None) -> Iterator[Detection]:
    """Run the detector alone."""
    layout = Calibrator(record.layout, None, None).layout
    detector = Detector(layout, settings or DetectorSettings(), RING_S)
    for block in record.blocks():
        yield from _detections(detector.feed(block))
    yield from _detections(detector.finish())


def first_window(record: Record) -> EventWindow | None:
    return next((detection.window for detection in detect(record)), None)


class RecordedGateway:
    """A gateway that has run through one record. All it says has been encoded and decoded."""

    def __init__(
        self, record: Record, voltage_kv: float | None, classifier: EventClassifier | None = None
    ) -> None:
        self.record = record
        self._settings = PipelineSettings(voltage_kv=voltage_kv, ring_s=RING_S)
        self._classifier = classifier
        self._pipeline = self._new_pipeline()
        findings, _ = run_to_end(self._pipeline, record.blocks())
        self.reports = _with_their_ends(findings)

    @cached_property
    def faults(self) -> list[Report]:
        """A report on each fault, in order, without faint starts and what a trip sets off."""
        found = [report for report in self.reports if report.kind.endswith("fault")]
        found += filter(None, map(self.report_at, _strikes_on_reclosing(found)))
        layout, start_ns = self.record.layout, self.record.start_ns
        cycle_ns = to_ns(1 / layout.nominal_hz)
        for spell in faulted_spells(self.record, phase_crest_v(self._settings.voltage_kv or 0.0)):
            first_ns, last_ns = (start_ns + to_ns(index / layout.rate_hz) for index in spell)
            found = [
                r for r in found if not first_ns + 2 * cycle_ns < r.onset_ns < last_ns + cycle_ns
            ]
            # A fault that is older than the record has no onset to trigger on.
            at_ns = max(first_ns, start_ns + round(_LEAST_LEAD_CYCLES * cycle_ns))
            near = [r for r in found + self.reports if abs(r.inception_ns - at_ns) < 2 * cycle_ns]
            report = near[0] if near else self.report_at(at_ns)
            found += [report] if report and report not in found else []
        heavy = [one for one in found if not any(_dwarfs(other, one) for other in found)]
        return sorted(heavy, key=lambda report: report.onset_ns)

    def report_at(self, instant_ns: int) -> Report | None:
        """What it answers to a request for a report."""
        answer = self._holding(instant_ns).answer(instant_ns, wait=False)
        return _delivered(answer) if isinstance(answer, Report) else None

    def excerpt_at(self, instant_ns: int) -> Excerpt | None:
        """What it answers to a request for an excerpt."""
        excerpt = self._holding(instant_ns).excerpt(instant_ns)
        received = excerpt and decode_uplink(encode(excerpt))
        return received if isinstance(received, Excerpt) else None

    def _new_pipeline(self) -> Pipeline:
        layout, breaker = self.record.layout, self.record.breaker
        return Pipeline(layout, self._settings, classifier=self._classifier, breaker=breaker)

    def _holding(self, instant_ns: int) -> Pipeline:
        """A pipeline whose ring buffer holds the instant, if the record does."""
        if self.record.samples.shape[1] < RING_S * self.record.layout.rate_hz:
            return self._pipeline
        pipeline = self._new_pipeline()
        for block in self.record.blocks():
            pipeline.feed(block)
            if block.start_ns > instant_ns:
                break
        pipeline.finish()
        return pipeline


def reports_on_event(
    records: Mapping[str, Record],
    voltage_kv: float | None,
    classifier: EventClassifier | None = None,
) -> dict[str, Report]:
    """Each sensor's report on the first fault in the records, or else on their largest event.

    It is requested of a sensor that did not trigger.
    """
    return gather_reports(
        {name: RecordedGateway(record, voltage_kv, classifier) for name, record in records.items()}
    )


def faults_in(gateways: Mapping[str, RecordedGateway]) -> list[Report]:
    """The faults of the record that holds the heaviest one, in order."""
    lists = [gateway.faults for gateway in gateways.values() if gateway.faults]
    return max(lists, key=lambda faults: max(map(_size, faults)), default=[])


def gather_reports(gateways: Mapping[str, RecordedGateway], fault: int = 1) -> dict[str, Report]:
    """As `reports_on_event`, on the fault of this number. Empty if there is no such event."""
    everything = [report for gateway in gateways.values() for report in gateway.reports]
    unprompted = [report for report in everything if not report.category.startswith("breaker")]
    events = faults_in(gateways) or sorted(unprompted or everything, key=_size)[-1:]
    if not 0 < fault <= len(events):
        return {}
    event, chosen = events[fault - 1], {}
    for sensor, gateway in gateways.items():
        near_ns = to_ns(_SAME_EVENT_CYCLES / gateway.record.layout.nominal_hz)
        known = [*gateway.faults, *gateway.reports]
        near = [report for report in known if _apart_ns(report, event) <= near_ns]
        # A recorder that saw an event at another time most likely has a wrong clock.
        elsewhere = gateway.faults[fault - 1 : fault] or (gateway.reports if fault == 1 else [])
        report = max(near or elsewhere, key=_size, default=None)
        if report := report or gateway.report_at(event.onset_ns):
            chosen[sensor] = report
    return chosen


def gather_excerpts(
    gateways: Mapping[str, RecordedGateway], instants_ns: Mapping[str, int]
) -> dict[str, Excerpt]:
    """The excerpts that a locator's `excerpts_wanted` names, of those that the records hold."""
    answers = {name: gateways[name].excerpt_at(at_ns) for name, at_ns in instants_ns.items()}
    return {name: excerpt for name, excerpt in answers.items() if excerpt}


def _detections(found: list[Detection | EventEnd]) -> list[Detection]:
    return [item for item in found if isinstance(item, Detection)]


def _with_their_ends(findings: list[Finding]) -> list[Report]:
    ends = sorted((f for f in findings if isinstance(f, EventEnd)), key=lambda end: end.revision)
    latest = {end.onset_ns: _delivered(end) for end in ends}
    reports = (_delivered(finding) for finding in findings if isinstance(finding, Report))
    return [r.with_end(latest[r.onset_ns]) if r.onset_ns in latest else r for r in reports]


def _delivered(finding: _Sent) -> _Sent:
    delivery = decode_uplink(encode(Delivery(bytes(16), finding)))
    assert isinstance(delivery, Delivery) and isinstance(delivery.finding, type(finding))
    return delivery.finding


def _strikes_on_reclosing(reports: list[Report]) -> list[int]:
    """The instants of further faults that these reports give only as steps."""
    return [
        report.onset_ns + to_ns(step.after_s)
        for report in reports
        for earlier, step in pairwise(report.steps)
        if step.kind == "fault" or (earlier.kind == "reclose" and step.kind == "restrike")
    ]


def _apart_ns(one: Report, other: Report) -> int:
    """Two sensors may trigger on different stages of a fault."""
    return min(abs(one.onset_ns - other.onset_ns), abs(one.inception_ns - other.inception_ns))


def _dwarfs(one: Report, other: Report) -> bool:
    is_close = to_seconds(abs(one.onset_ns - other.onset_ns)) < _SAME_FAULT_S
    return is_close and _FAINT * _size(one)[0] > _size(other)[0]


def _size(report: Report) -> tuple[float, float]:
    """The largest added current, or that of a fault which stood before; then the added voltage."""
    peaks, steady = (
        unpack_floats(report.superimposed_peaks),
        unpack_complexes(report.steady_phasors),
    )
    standing_a = abs(steady[3:]).max() if is_faulted(steady, crest_v=0.0) else 0.0
    return float(max(peaks[3:].max(), standing_a)), float(peaks[:3].max())
