"""Events on the synchronized Lissajous curve of two records."""

from typing import Literal

import msgspec

from gateway.detection.settings import DetectorSettings
from gateway.detection.tracker import Detection
from gateway.offline import detect
from waveform.errors import InputError, WavegateError
from waveform.files.pairs import difference
from waveform.files.records import ChannelChoice
from waveform.timebase import to_iso
from waveform.transients.lissajous import sensor_curve
from wavegate.analysis import FilePath, read_record


class CurveEvent(msgspec.Struct, frozen=True):
    """The curve is that of the first phase involved, over the event's first cycle."""

    onset: str  # ISO 8601
    signature_s: float | None  # from the onset to the detector's last sign of change
    duration_s: float | None  # None for a change that lasts
    phases: str
    area_before_va: float
    area_va: float
    rotation_deg: float  # of the long axis, with one ohm drawn at 45 degrees


def compare(
    near: FilePath,
    far: FilePath,
    *,
    detector: Literal["superimposed", "similarity"] = "similarity",
    channels: ChannelChoice | None = None,
) -> list[CurveEvent]:
    """Detect events on the difference of two synchronized records, `near` less `far`."""
    records = read_record(near, channels), read_record(far, channels)
    try:
        found = list(detect(difference(*records), DetectorSettings(method=detector)))
    except WavegateError as error:
        raise InputError(f"{near} and {far}", str(error)) from error
    return [_describe(detection) for detection in found]


def _describe(detection: Detection) -> CurveEvent:
    window = detection.window
    phase = next(c.phase for c in window.layout.channels if c.phase in detection.phases)
    during = sensor_curve(window, phase)
    return CurveEvent(
        onset=to_iso(window.onset_ns),
        signature_s=detection.signature_s,
        duration_s=detection.duration_s,
        phases=detection.phases,
        area_before_va=sensor_curve(window, phase, cycle=-1).area,
        area_va=during.area,
        rotation_deg=during.rotation_deg(),
    )
