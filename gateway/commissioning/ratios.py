"""Scale factors from the nameplates: the transformers' ratios, the burden and the ADC's range."""

import math
import re
from dataclasses import dataclass

from waveform.errors import WavegateError

_FULL_SCALE_COUNTS = 32_768
_EARTH_FAULT_PU = math.sqrt(3)  # on the sound phases, where the neutral is not solidly earthed
_LEAST_SHARE_OF_RANGE = 0.02  # below this, the ADC's noise hides small events
_RATIO = re.compile(r"\s*(\d+(?:\.\d+)?)\s*[:/]\s*(\d+(?:\.\d+)?)\s*")


def parse_ratio(text: str) -> float:
    """Such as 400:5."""
    found = _RATIO.fullmatch(text)
    if not found or not (float(found[1]) and float(found[2])):
        raise ValueError(f"a ratio is primary:secondary in one unit, such as 400:5, not {text!r}")
    return float(found[1]) / float(found[2])


@dataclass(frozen=True, kw_only=True)
class Ratios:
    """Each chain goes from the line to the ADC. An empty one leaves its channels to be set."""

    vt: tuple[float, ...] = ()
    ct: tuple[float, ...] = ()
    burden_ohm: float = 1.0  # 1 for a sensor whose secondary is in volts
    adc_range_v: int = 10

    @property
    def volts_per_count(self) -> float | None:
        return self._per_count(self.vt)

    @property
    def amps_per_count(self) -> float | None:
        return self._per_count(self.ct and (*self.ct, 1 / self.burden_ohm))

    @property
    def full_scale_a(self) -> float | None:
        """The RMS of the largest sine that does not clip."""
        return self.amps_per_count and self.amps_per_count * _FULL_SCALE_COUNTS / math.sqrt(2)

    def input_peak_v(self, voltage_kv: float) -> float:
        return 1e3 * voltage_kv * math.sqrt(2 / 3) / math.prod(self.vt)

    def voltage_warning(self, voltage_kv: float) -> str | None:
        """Raises WavegateError if the nominal voltage itself would clip."""
        if not self.vt:
            return None
        peak_v = self.input_peak_v(voltage_kv)
        seen = f"{voltage_kv:g} kV gives a peak of {peak_v:.3g} V on the {self.adc_range_v} V range"
        if peak_v > self.adc_range_v:
            raise WavegateError(f"{seen}; give a further --vt for the divider before the ADC")
        if peak_v * _EARTH_FAULT_PU > self.adc_range_v:
            return f"{seen}, so the swell of an earth fault may clip"
        is_faint = peak_v < _LEAST_SHARE_OF_RANGE * self.adc_range_v
        return f"{seen}, which is very little; check the ratios" if is_faint else None

    def _per_count(self, chain: tuple[float, ...]) -> float | None:
        return math.prod(chain) * self.adc_range_v / _FULL_SCALE_COUNTS if chain else None
