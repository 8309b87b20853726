"""What can be set about the pipeline."""

from typing import Annotated

import msgspec

from gateway.detection.settings import DetectorSettings
from gateway.quality.settings import QualitySettings


class PipelineSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # Line to line. Without it, the first steady voltage is 1 pu and e-field stays in V/m.
    voltage_kv: Annotated[float, msgspec.Meta(gt=0)] | None = None
    # The ring buffer. A longer one answers later report requests, and takes more memory.
    ring_s: Annotated[float, msgspec.Meta(ge=6, le=3600)] = 60.0
    detector: DetectorSettings = msgspec.field(default_factory=DetectorSettings)
    quality: QualitySettings = msgspec.field(default_factory=QualitySettings)
