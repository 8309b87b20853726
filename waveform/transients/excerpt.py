"""The excerpt: a few cycles of samples round a fault's inception, sent when the locator asks."""

from typing import Annotated

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Floats, pack_floats, require_finite, unpack_floats
from waveform.limits import MAX_RATE_HZ
from waveform.signals import Record
from waveform.timebase import to_ns, to_seconds

CYCLES_BEFORE = 2.25  # enough to continue the steady wave from
_MOST_CYCLES = 12
_MOST_SAMPLES = 640  # of six channels at 16 bits: 7,680 bytes
_LEAST_POINTS_PER_CYCLE = 60  # faster records are decimated, and keep 24 harmonics
_FILTER_REACH = 6  # decimated samples on each side; the filter then passes 0.4 of their rate
_FULL_CODE = 32_767


class Excerpt(msgspec.Struct, frozen=True, tag="excerpt"):
    """VA to IC as measured, with zeros for an absent channel. It answers an `ExcerptRequest`."""

    instant_ns: int  # that was asked for
    start_ns: int
    rate_hz: Annotated[float, msgspec.Meta(gt=0, le=MAX_RATE_HZ)]
    scales: bytes  # volts or amps for a count of each channel
    counts: Annotated[bytes, msgspec.Meta(min_length=12, max_length=12 * _MOST_SAMPLES)]

    def __post_init__(self) -> None:
        require_finite("scales", self.scales, 6)
        if len(self.counts) % 12:
            raise ValueError(f"{len(self.counts)} bytes are not samples of six channels")

    def values(self) -> Floats:
        """Volts and amps, one row a channel."""
        counts = np.frombuffer(self.counts, "<i2").reshape(6, -1)
        values: Floats = counts * unpack_floats(self.scales)[:, None]
        return values


def cut_excerpt(record: Record, instant_ns: int) -> Excerpt | None:
    """As much round the instant as the record holds without a gap; None if it is not in it."""
    layout = record.layout
    step = max(1, int(layout.samples_per_cycle / _LEAST_POINTS_PER_CYCLE))
    reach = _FILTER_REACH * step if step > 1 else 0
    at = round(to_seconds(instant_ns - record.start_ns) * layout.rate_hz)
    holes = np.flatnonzero(~np.isfinite(record.samples).all(axis=0))
    low = holes[holes <= at].max(initial=-1) + 1 + reach
    high = holes[holes > at].min(initial=record.samples.shape[1]) - reach
    if not low <= at < high:
        return None
    first = int(max(low, at - round(CYCLES_BEFORE * layout.samples_per_cycle)))
    span = min(_MOST_SAMPLES * step, round(_MOST_CYCLES * layout.samples_per_cycle))
    rows = record.samples[:, first - reach : min(high, first + span) + reach]

    taps = np.sinc(np.arange(-reach, reach + 1) / step) * np.kaiser(2 * reach + 1, 6.0)
    windows = sliding_window_view(rows, taps.size, axis=1)[:, ::step]
    values = np.zeros((6, windows.shape[1]))
    values[layout.slots()] = windows @ (taps / taps.sum())
    scales = np.maximum(abs(values).max(axis=1), 1e-9) / _FULL_CODE
    return Excerpt(
        instant_ns=instant_ns,
        start_ns=record.start_ns + to_ns(first / layout.rate_hz),
        rate_hz=layout.rate_hz / step,
        scales=pack_floats(scales),
        counts=np.rint(values / scales[:, None]).astype("<i2").tobytes(),
    )
