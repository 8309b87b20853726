"""What can be set about event detection."""

from typing import Annotated, Literal

import msgspec

_Percent = Annotated[float, msgspec.Meta(gt=0, le=100)]


class DetectorSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    method: Literal["superimposed", "similarity"] = "superimposed"

    # The smallest change that counts on a clean signal, as a share of the steady peak.
    min_voltage_change_percent: _Percent = 2.0
    min_current_change_percent: _Percent = 2.0
    # On a noisy one, a change must also be this many times the largest of the last seconds.
    noise_margin: Annotated[float, msgspec.Meta(ge=1.5, le=100)] = 2.5

    # The slow detector's least erratic current, likewise as a share of the peak. 100 turns it off.
    min_flutter_percent: _Percent = 0.05

    # The similarity index's published settings.
    similarity_alpha: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.9
    similarity_window_s: Annotated[float, msgspec.Meta(ge=0.02, le=1)] = 0.133
