"""The waveforms that gateways have sent, read back and drawn."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from locator.plotting.axes import linear_axis
from locator.plotting.chart import Chart
from locator.plotting.envelope import Envelope, least_step, waveform_charts
from waveform.errors import InputError
from waveform.files.records import open_record
from waveform.signals import Record
from waveform.timebase import to_seconds

_FEWEST_SAMPLES = 8  # the deepest zoom that still draws a curve


class Window(NamedTuple):
    """Milliseconds from the onset."""

    from_ms: float
    to_ms: float

    def zoomed(self, factor: float) -> "Window":
        """About the onset while that is in view, and otherwise about the middle."""
        fixed_ms = 0.0 if self.from_ms < 0 < self.to_ms else (self.from_ms + self.to_ms) / 2
        return Window(*(fixed_ms + (edge_ms - fixed_ms) / factor for edge_ms in self))

    def moved(self, widths: float) -> "Window":
        return Window(*(edge_ms + widths * (self.to_ms - self.from_ms) for edge_ms in self))

    def within(self, whole: "Window", narrowest_ms: float) -> "Window":
        width_ms = min(max(self.to_ms - self.from_ms, narrowest_ms), whole.to_ms - whole.from_ms)
        from_ms = min(max(self.from_ms, whole.from_ms), whole.to_ms - width_ms)
        return Window(from_ms, from_ms + width_ms)


def unzip_record(zipped: bytes, name: str) -> Record:
    """It came over the network, so it passes the same reader and limits as any user's file."""
    with tempfile.TemporaryDirectory(prefix="wavegate-") as folder:
        (path := Path(folder, "record.zip")).write_bytes(zipped)
        try:
            return open_record(path).read()
        except InputError as error:
            raise InputError(name, error.cause) from error


def draw_record(
    record: Record, onset_ns: int, from_ms: float | None, to_ms: float | None
) -> tuple[Window, list[Chart]]:
    """The window that could be shown, and its charts. An edge of None is the record's own."""
    start_ms, step_ms = 1e3 * to_seconds(record.start_ns - onset_ns), 1e3 / record.layout.rate_hz
    whole = Window(start_ms, start_ms + step_ms * (record.samples.shape[1] - 1))
    window = Window(
        whole.from_ms if from_ms is None else from_ms, whole.to_ms if to_ms is None else to_ms
    ).within(whole, _FEWEST_SAMPLES * step_ms)
    first, last = (round((edge_ms - start_ms) / step_ms) for edge_ms in window)
    step = least_step(record.layout, last - first)
    envelope = Envelope(len(record.samples), first, last + 1, step)
    envelope.add(0, record.samples)
    times_ms = start_ms + step_ms * envelope.indices
    window = Window(float(times_ms[0]), float(times_ms[-1]))
    axis = linear_axis("ms from the onset", window, margin=0)
    return window, list(waveform_charts(record.layout, envelope, times_ms, axis))
