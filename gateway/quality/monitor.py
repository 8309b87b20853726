"""The power-quality stages behind one `feed`.

Stages run when they fall due, counted in samples and earliest first, so the findings do not depend
on how the samples were cut into blocks.
"""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Protocol

from gateway.quality.modes import ModeStage
from gateway.quality.resonance import ResonanceStage
from gateway.quality.settings import QualitySettings
from gateway.quality.steady import SteadyStage
from gateway.quality.steady_values import SteadyValues
from gateway.quality.streams import LowBand, Samples
from gateway.quality.voltage_events import VoltageEventStage
from waveform.protocol.findings import QualityFinding
from waveform.signals import Block, Layout

_LOOK_BACK_S = 3.2  # a batch of steady values at the lowest frequency waits longest
_LONGEST_PIECE_S = 0.2  # long blocks are split, so that the streams' buffers can stay small


class Stage(Protocol):
    """A stage reads the shared streams no further than `due`, so block size cannot matter."""

    due: int  # the count of samples, since the last gap, at which it next has work

    def run(self) -> Sequence[QualityFinding]:
        """Do that work, and move `due` on."""

    def restart(self) -> Sequence[QualityFinding]:
        """A gap follows: use up the samples that are left, and be ready to count from 0."""

    def finish(self) -> Sequence[QualityFinding]:
        """The signal has ended, after a `restart`: close what is open."""


class QualityMonitor:
    """Without `voltage_kv`, which is line to line, each phase's first steady voltage is 1 pu."""

    def __init__(
        self,
        layout: Layout,
        settings: QualitySettings,
        voltage_kv: float | None,
        on_steady: Callable[[SteadyValues], None] | None = None,
    ) -> None:
        self._piece = round(_LONGEST_PIECE_S * layout.rate_hz)
        keep = round(_LOOK_BACK_S * layout.rate_hz) + self._piece
        self._samples = samples = Samples(len(layout.channels), keep)
        self.voltage = voltage = VoltageEventStage(samples, layout, settings, voltage_kv)
        interval_s = settings.summary_interval_s
        steady = SteadyStage(samples, layout, interval_s, voltage, on_steady)
        self._low_band = low_band = LowBand(samples, layout)

        # Voltage events come first: steady values are flagged by them.
        self.stages: dict[str, Stage] = {"voltage events": voltage, "steady values": steady}
        resonance = ResonanceStage(low_band, layout, settings, lambda: steady.frequency_hz)
        if settings.resonance:
            self.stages["resonance"] = resonance
        if settings.modes:
            self.stages["modes"] = ModeStage(
                samples, low_band, layout, settings, resonance.alarmed_within
            )
        self._next = self._earliest()

    def feed(self, block: Block) -> list[QualityFinding]:
        findings = [] if self._samples.follows(block) else self._restart()
        for piece in self._pieces(block):
            self._samples.append(piece)
            while self._next.due <= self._samples.end:
                findings += self._next.run()
                self._next = self._earliest()
        return findings

    def finish(self) -> list[QualityFinding]:
        """Close whatever is open, with its final figures, and sum up the interval so far."""
        findings = self._restart()
        return findings + [finding for stage in self.stages.values() for finding in stage.finish()]

    def _earliest(self) -> Stage:
        return min(self.stages.values(), key=attrgetter("due"))

    def _pieces(self, block: Block) -> list[Block]:
        if block.samples.shape[1] <= self._piece:
            return [block]
        firsts = range(block.first_index, block.end_index, self._piece)
        return [block.between(first, min(first + self._piece, block.end_index)) for first in firsts]

    def _restart(self) -> list[QualityFinding]:
        findings = [finding for stage in self.stages.values() for finding in stage.restart()]
        self._samples.restart()
        self._low_band.restart()
        self._next = self._earliest()
        return findings
