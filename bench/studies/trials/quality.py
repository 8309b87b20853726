"""The power-quality stages run on a record, with all that they said and when."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from gateway.quality.monitor import QualityMonitor
from gateway.quality.settings import QualitySettings
from gateway.quality.steady_values import SteadyValues
from waveform.protocol.findings import QualityFinding, SteadySummary, latest_versions
from waveform.signals import Block, Record
from waveform.timebase import to_seconds

_Kind = TypeVar("_Kind", bound=QualityFinding)


@dataclass
class QualityTrial:
    sent: list[tuple[float, QualityFinding]] = field(default_factory=list)  # seconds into the run
    steady: list[SteadyValues] = field(default_factory=list)

    def final(self, kind: type[_Kind]) -> list[_Kind]:
        latest = latest_versions(finding for _, finding in self.sent)
        return [finding for finding in latest if isinstance(finding, kind)]

    def first_sent_s(self, kind: type[QualityFinding]) -> float | None:
        return next((at_s for at_s, finding in self.sent if isinstance(finding, kind)), None)

    def disturbances(self) -> list[QualityFinding]:
        return [finding for _, finding in self.sent if not isinstance(finding, SteadySummary)]


def monitor(
    record: Record,
    settings: QualitySettings | None = None,
    *,
    voltage_kv: float | None = None,
    blocks: Iterable[Block] | None = None,
) -> QualityTrial:
    """The record comes in a gateway's blocks of 100 ms, unless others are given."""
    trial, at_s = QualityTrial(), 0.0
    stages = QualityMonitor(
        record.layout, settings or QualitySettings(), voltage_kv, trial.steady.append
    )
    for block in record.blocks(0.1) if blocks is None else blocks:
        at_s = to_seconds(block.time_ns(block.end_index) - record.start_ns)
        trial.sent += [(at_s, finding) for finding in stages.feed(block)]
    trial.sent += [(at_s, finding) for finding in stages.finish()]
    return trial
