"""The power-quality stages behind one `feed`."""

from collections.abc import Callable

from gateway.quality.settings import QualitySettings
from waveform.quality import QualityFinding
from waveform.signals import Block, Layout


class QualityMonitor:
    def __init__(
        self,
        layout: Layout,
        settings: QualitySettings,
        voltage_kv: float | None,
        on_steady: Callable[[object], None] | None = None,
    ) -> None:
        self.layout = layout

    def feed(self, block: Block) -> list[QualityFinding]:
        return []

    def finish(self) -> list[QualityFinding]:
        return []
