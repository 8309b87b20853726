"""The stage that finds sub- and super-synchronous resonance, after Zaman et al. (2023).

A sliding DFT over 300 ms shows whether anything stands beside the fundamental. If so, a fit of
damped sinusoids finds it between the bins. Once an alarm is up, it is followed over 600 ms.
"""

from collections.abc import Callable
from typing import NamedTuple

from gateway.quality.alarms import HOLD_SHARE, ResonanceAlarms
from gateway.quality.low_band import LowBand
from gateway.quality.settings import QualitySettings
from waveform.arrays import Floats
from waveform.quality import OscillatingQuantity, Oscillation
from waveform.signals import Layout
from waveform.spectra.sidebands import peak_bins, sideband_shares
from waveform.spectra.sliding_dft import SlidingDft
from waveform.spectra.tones import Tones, fit_tones, has_edge
from waveform.timebase import NS_PER_S

_SHORT_WINDOW_S = 0.3
_LONG_WINDOW_S = 0.6
_CALM_HOP_S = 0.25
_ALERT_HOP_S = 0.1  # while something unexplained is there
_CONFIRMING_HOP_S = 0.05
_GATE_SHARE = 0.6  # of the threshold; a tone between bins reads low
_MAX_HINTS = 4
_NOTHING = Tones(0.0, [], 0.0)


class _Glance(NamedTuple):
    peaks_hz: list[float]
    amplitude: float  # of the strongest


class ResonanceStage:
    def __init__(
        self,
        low_band: LowBand,
        layout: Layout,
        settings: QualitySettings,
        frequency_hz: Callable[[], float],
    ) -> None:
        self._stream = low_band
        self._rate_hz = low_band.nominal_rate_hz
        self._settings = settings
        self._frequency_hz = frequency_hz
        groups: dict[OscillatingQuantity, list[int]] = {
            "current": layout.rows("current"),
            "voltage": layout.rows("voltage", "efield"),
        }
        self._groups = {quantity: rows for quantity, rows in groups.items() if rows}
        self._short = round(_SHORT_WINDOW_S * self._rate_hz)
        self._long = round(_LONG_WINDOW_S * self._rate_hz)
        bins = round(2 * layout.nominal_hz * _SHORT_WINDOW_S) + 4
        self._dft = SlidingDft(len(layout.channels), self._short, bins)
        self._alarms = ResonanceAlarms(settings)
        self._slid_to, self._end = 0, self._short
        self.due = self._stream.samples_needed(self._end)

    def run(self) -> list[Oscillation]:
        self._stream.catch_up(self.due)
        hop_s = (self._end - self._slid_to) / self._rate_hz
        self._dft.slide(self._stream.between(self._slid_to, self._end))
        fundamental_bin = self._frequency_hz() * self._short / self._rate_hz
        shares = sideband_shares(self._dft.spectrum(), self._short, fundamental_bin)
        fundamentals, strongest = shares[:, 0].tolist(), shares[:, 1:].max(axis=1).tolist()
        findings: list[Oscillation] = []
        next_hop_s = _CALM_HOP_S
        for quantity, rows in self._groups.items():
            fundamental = max(fundamentals[row] for row in rows)
            least = fundamental * (_GATE_SHARE * self._settings.oscillation_pu) ** 2
            if max(strongest[row] for row in rows) > least or self._alarms.tracks:
                glance = self._glance(shares[rows, 1:].max(axis=0), least)
                next_hop_s = min(next_hop_s, self._examine(quantity, glance, hop_s, findings))
        self._slid_to, self._end = self._end, self._end + round(next_hop_s * self._rate_hz)
        self.due = self._stream.samples_needed(self._end)
        return findings

    def restart(self) -> list[Oscillation]:
        """Open alarms outlast a gap. The DFT needs no reset: a whole window slides in first."""
        self._alarms.forget_unconfirmed()
        self._slid_to, self._end = 0, self._short
        self.due = self._stream.samples_needed(self._end)
        return []

    def finish(self) -> list[Oscillation]:
        return self._alarms.finish()

    def alarmed_within(self, first_ns: int, end_ns: int) -> bool:
        seen_ns = self._alarms.last_seen_ns
        return seen_ns is not None and first_ns <= seen_ns <= end_ns + NS_PER_S

    def _glance(self, squares: Floats, least: float) -> _Glance:
        peaks = peak_bins(squares, least)[:_MAX_HINTS]
        bin_hz = self._stream.rate_hz / self._short
        return _Glance([place * bin_hz for place in peaks], float(squares.max()) ** 0.5)

    def _examine(
        self, quantity: OscillatingQuantity, glance: _Glance, hop_s: float, out: list[Oscillation]
    ) -> float:
        """Bring the quantity's alarms up to date, and say how soon to look again."""
        tracks = self._alarms.of(quantity)
        settled = all(track.identity and track.age_s >= _LONG_WINDOW_S for track in tracks)
        length = self._long if tracks and settled and self._end >= self._long else self._short
        found = self._fit(quantity, length, glance) if tracks or glance.peaks_hz else _NOTHING
        if found is None and length == self._long:
            length, found = self._short, self._fit(quantity, self._short, glance)
        window_ns = self._stream.time_ns(self._end - length), self._stream.time_ns(self._end)
        long_window = length == self._long
        out += self._alarms.update(quantity, found, window_ns, hop_s, long_window=long_window)
        if any(track.identity is None for track in self._alarms.of(quantity)):
            return _CONFIRMING_HOP_S
        return _CALM_HOP_S if found else _ALERT_HOP_S

    def _fit(self, quantity: OscillatingQuantity, length: int, glance: _Glance) -> Tones | None:
        window = self._stream.between(self._end - length, self._end)[self._groups[quantity]]
        window = window.astype(float)
        if has_edge(window, glance.amplitude):
            return None
        followed = [track for track in self._alarms.of(quantity) if track.absent_s == 0]
        hints_hz = [track.latest.frequency_hz for track in followed] or glance.peaks_hz
        least_pu = HOLD_SHARE * self._settings.oscillation_pu
        return fit_tones(window, self._stream.rate_hz, self._frequency_hz(), hints_hz, least_pu)
