"""The pipeline run on records, as gateways and a locator would have handled them live."""

from collections.abc import Iterable, Iterator, Mapping

from calibration.calibrator import Calibrator
from gateway.detection.detector import Detector
from gateway.detection.settings import DetectorSettings
from gateway.detection.tracker import Detection
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier
from waveform.arrays import unpack_floats
from waveform.events import EventWindow
from waveform.protocol.messages import Finding
from waveform.report import EventEnd, Report
from waveform.signals import Block, Record
from waveform.timebase import to_ns
from waveform.transients.period import fit_period

RING_S = 6.0  # a file gets no late requests, so the ring buffer need only hold the longest event
_SAME_EVENT_CYCLES = 2  # wider allows more clock error, but may join separate events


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


def reports_on_event(
    records: Mapping[str, Record],
    voltage_kv: float | None,
    classifier: EventClassifier | None = None,
) -> dict[str, Report]:
    """Each sensor's report on the largest event in the records; requested if it did not trigger."""
    settings = PipelineSettings(voltage_kv=voltage_kv, ring_s=RING_S)

    def pipeline_for(sensor: str) -> Pipeline:
        return Pipeline(records[sensor].layout, settings, classifier=classifier)

    triggered = {sensor: _reports(pipeline_for(sensor), records[sensor]) for sensor in records}
    everything = [report for reports in triggered.values() for report in reports]
    if not everything:
        return {}
    onset_ns = max(everything, key=_size).onset_ns

    chosen = {}
    for sensor, reports in triggered.items():
        near_ns = to_ns(_SAME_EVENT_CYCLES / records[sensor].layout.nominal_hz)
        near = [report for report in reports if abs(report.onset_ns - onset_ns) <= near_ns]
        # A recorder that saw an event at another time most likely has a wrong clock.
        report = max(near or reports, key=_size, default=None)
        if report := report or _request_report(pipeline_for(sensor), records[sensor], onset_ns):
            chosen[sensor] = report
    return chosen


def _detections(found: list[Detection | EventEnd]) -> list[Detection]:
    return [item for item in found if isinstance(item, Detection)]


def _reports(pipeline: Pipeline, record: Record) -> list[Report]:
    findings, _ = run_to_end(pipeline, record.blocks())
    return [finding for finding in findings if isinstance(finding, Report)]


def _request_report(pipeline: Pipeline, record: Record, instant_ns: int) -> Report | None:
    for block in record.blocks():
        pipeline.feed(block)
        if block.time_ns(block.end_index) > instant_ns and pipeline.answer(instant_ns):
            break
    pipeline.finish()
    answer = pipeline.answer(instant_ns, wait=False)
    return answer if isinstance(answer, Report) else None


def _size(report: Report) -> tuple[float, float]:
    """The largest added current, then the largest added voltage."""
    peaks = unpack_floats(report.superimposed_peaks)
    return float(peaks[3:].max()), float(peaks[:3].max())
