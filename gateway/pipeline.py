"""The one pipeline, for a live ADC, a file and the simulator alike. It does no I/O.

blocks - calibrate -+- detect - classify - report
                    +- sags, steady values, oscillations, modes
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from calibration.calibrator import Calibrator
from calibration.channels import Calibration
from gateway.detection.detector import Detector
from gateway.detection.high_impedance import HighImpedanceStage
from gateway.detection.tracker import Detection
from gateway.quality.monitor import QualityMonitor
from gateway.quality.steady_values import SteadyValues
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier
from waveform.events import CYCLES_AFTER_ONSET, NO_DIAGNOSIS, Diagnosis, EventWindow, Verdict
from waveform.protocol.messages import Finding, NoSamples
from waveform.report import EventEnd, Report, make_report
from waveform.signals import Block, BreakerMove, Layout, Record
from waveform.transients.excerpt import Excerpt, cut_excerpt

_LONGEST_RECORD_S = 20.0  # most dead times are shorter, and it takes about 3 MB


class Pipeline:
    def __init__(
        self,
        layout: Layout,
        settings: PipelineSettings,
        *,
        calibration: Calibration | None = None,
        classifier: EventClassifier | None = None,
        on_steady: Callable[[SteadyValues], None] | None = None,
        breaker: Sequence[BreakerMove] = (),
    ) -> None:
        self.calibrator = Calibrator(layout, calibration, settings.voltage_kv)
        self.layout = self.calibrator.layout
        self.detector = Detector(
            self.layout, settings.detector, settings.ring_s, self._diagnose, breaker
        )
        self._events = HighImpedanceStage(self.layout, settings.detector, self.detector)
        self.quality = QualityMonitor(self.layout, settings.quality, settings.voltage_kv, on_steady)
        self._classifier = classifier

    @property
    def gaps(self) -> int:
        return self.detector.gaps

    def feed(self, block: Block) -> list[Finding]:
        return self._measure(self.calibrator.feed(block))

    def finish(self) -> list[Finding]:
        """Report what is still open at the end of a record, or when the gateway stops."""
        findings = self._measure(self.calibrator.finish())
        return [*findings, *self._report(self._events.finish()), *self.quality.finish()]

    def answer(self, instant_ns: int, *, wait: bool = True) -> Report | NoSamples | None:
        """Report on an instant that need not have triggered. None: ask again after more blocks."""
        if wait and self.detector.is_filling(instant_ns):
            return None
        detection = self.detector.detection_at(instant_ns)
        if detection is None:
            return NoSamples(instant_ns)
        return self.describe(detection, triggered=False)

    def record_around(self, onset_ns: int) -> Record | None:
        """A copy of the waveform that goes with a report, as far as it has come in."""
        return self.detector.record_around(onset_ns)

    def record_until(self, end: EventEnd) -> Record | None:
        """A longer one, if a fault's last step came after its report had left."""
        last_s = max((step.after_s for step in end.steps), default=0.0)
        is_shown = last_s * self.layout.nominal_hz < CYCLES_AFTER_ONSET - 2
        if is_shown or last_s > _LONGEST_RECORD_S:
            return None
        return self.detector.record_around(end.onset_ns, last_s)

    def excerpt(self, instant_ns: int) -> Excerpt | None:
        """The samples round an instant, as far as they have come in. None if it is not held."""
        record = self.record_around(instant_ns)
        return None if record is None else cut_excerpt(record, instant_ns)

    def describe(self, detection: Detection, *, triggered: bool) -> Report:
        account = detection.account
        return make_report(
            self._marked(detection.window),
            Verdict(account.kind, account.confidence),
            phases=account.phases,
            duration_s=account.duration_s,
            triggered=triggered,
            category=account.category,
            outcome=account.outcome,
        )

    def _diagnose(self, window: EventWindow) -> Diagnosis:
        return self._classifier.diagnose(self._marked(window)) if self._classifier else NO_DIAGNOSIS

    def _marked(self, window: EventWindow) -> EventWindow:
        return replace(window, voltage_from_efield=self.calibrator.has_efield)

    def _measure(self, blocks: list[Block]) -> list[Finding]:
        findings: list[Finding] = []
        for block in blocks:
            findings += self._report(self._events.feed(block))
            findings += self.quality.feed(block)
        return findings

    def _report(self, found: list[Detection | EventEnd]) -> list[Report | EventEnd]:
        return [
            self.describe(item, triggered=True) if isinstance(item, Detection) else item
            for item in found
        ]
