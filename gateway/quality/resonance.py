"""Sub- and super-synchronous resonance, after Zaman et al. (2023), and its alarms.

A sliding DFT over 300 ms shows whether anything stands beside the fundamental. If so, a fit of
damped sinusoids finds it between the bins. Once an alarm is up, it is followed over 600 ms.
A line that has been switched off rings at its own frequencies, so dead phases are left out.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from statistics import fmean
from typing import NamedTuple

from gateway.quality.settings import QualitySettings
from gateway.quality.streams import LowBand
from waveform.arrays import Floats
from waveform.protocol.findings import OscillatingQuantity, Oscillation
from waveform.signals import Layout
from waveform.spectra.sliding_dft import SlidingDft, peak_bins, sideband_shares
from waveform.spectra.tones import Tone, Tones, fit_tones, has_edge
from waveform.timebase import NS_PER_S, to_seconds

_HOLD_SHARE = 0.8  # of the threshold: hysteresis, so that a hovering tone is one alarm
_SAME_HZ = 1.5  # under half a bin of the short window: tones so close count as one
_MIRROR_HZ = 0.5  # a pair sums to twice the fundamental; this allows for the error of two fits
# Two windows must agree so well to raise an alarm: tighter limits reject more transients, but
# confirm a noisy tone later.
_STEADY_HZ = 0.4
_STEADY_GROWTH_PER_S = 1.0  # likewise
_FASTEST_DECAY_PER_S = -2.5  # what dies faster is the ringing of an event
_CLEAR_AFTER_S = 1.0  # longer bridges more dropouts of a tone, but clears its alarm later
_OBSCURED_WEIGHT = 0.2  # a window with a transient in it says little about a tone's absence
_RESIDUAL_FLOOR = 0.02  # residual over tone: caps the weight of one very clean window
_EDGE_HZ = 2.0  # keeps clear of DC offsets and of the second harmonic

_SHORT_WINDOW_S = 0.3  # a longer window resolves tones nearer the fundamental, but alarms later
_LONG_WINDOW_S = 0.6  # once the alarm is up, accuracy matters more than delay
_IDLE_HOP_S = 0.25  # nearly a whole window, to cost little while nothing is there
_ALERT_HOP_S = 0.1  # while something unexplained is there
_CONFIRMING_HOP_S = 0.05  # a new tone needs a second window, and the alarm waits for it
_GATE_SHARE = 0.6  # of the threshold; a tone between bins reads low
_MAX_HINTS = 4  # room for two mirrored pairs; each further tone slows the fit

# Shares of the recent fundamental, below which a phase is dead. Its neighbours induce less voltage
# than this, and a load that is still connected draws more current.
_DEAD_VOLTAGE, _DEAD_CURRENT = 0.5, 0.05
_LIVE_MEMORY_S = 10.0  # the recent fundamental fades so slowly that ringing is over first
_FADING_PER_S = -0.2  # a supply's voltage holds; one that falls faster is itself the ringing
_NO_TONES = Tones(0.0, [], 0.0)


class _Track:
    """One tone of one quantity. Its amplitude and growth are the worst seen."""

    def __init__(self, quantity: OscillatingQuantity, tone: Tone, start_ns: int) -> None:
        self.quantity = quantity
        self.latest = tone
        self.start_ns = self.seen_ns = start_ns
        self.absent_s = 0.0
        self.partner: _Track | None = None
        self.identity: tuple[int, int] | None = None  # the alarm's time and the component's number
        self._amplitude_pu = 0.0
        self._growth_per_s = -math.inf
        self._growths: deque[float] = deque(maxlen=5)
        self._weight = self._weighted_hz = 0.0

    def observe(self, tone: Tone, residual_pu: float) -> None:
        """Take in a tone from a long window. The clearer it is, the more its frequency counts."""
        weight = 1 / ((residual_pu / tone.amplitude_pu) ** 2 + _RESIDUAL_FLOOR**2)
        self._weight += weight
        self._weighted_hz += weight * tone.frequency_hz
        self._amplitude_pu = max(self._amplitude_pu, tone.amplitude_pu)
        self._growths.append(tone.growth_per_s)
        if len(self._growths) == self._growths.maxlen:
            self._growth_per_s = max(self._growth_per_s, fmean(self._growths))

    def figures(self) -> Tone:
        if not self._weight:
            return self.latest
        whole = math.isfinite(self._growth_per_s)
        growth_per_s = self._growth_per_s if whole else fmean(self._growths)
        return Tone(self._weighted_hz / self._weight, self._amplitude_pu, growth_per_s)

    def finding(self, cleared_ns: int | None) -> Oscillation:
        assert self.identity
        time_ns, number = self.identity
        partner_hz = self.partner.figures().frequency_hz if self.partner else None
        return Oscillation(time_ns, cleared_ns, self.quantity, *self.figures(), partner_hz, number)

    @property
    def age_s(self) -> float:
        return to_seconds(self.seen_ns - self.start_ns)


class _ResonanceAlarms:
    def __init__(self, settings: QualitySettings) -> None:
        self._settings = settings
        self._components = count()
        self._fundamental_hz = 0.0
        self.tracks: list[_Track] = []
        self.last_seen_ns: int | None = None  # of any that was raised

    def of(self, quantity: OscillatingQuantity) -> list[_Track]:
        return [track for track in self.tracks if track.quantity == quantity]

    def update(
        self,
        quantity: OscillatingQuantity,
        found: Tones | None,
        window_ns: tuple[int, int],
        hop_s: float,
        *,
        long_window: bool,
    ) -> Iterator[Oscillation]:
        """Take in one window, or None for one that a transient obscures."""
        tones = sorted(self._in_band(found), key=lambda tone: -tone.amplitude_pu) if found else []
        confirmed = []
        for track in self.of(quantity):
            tone = next((t for t in tones if _near(t, track.latest, _SAME_HZ)), None)
            if found and tone:
                tones.remove(tone)
                confirmed += [track] if self._confirms(track, tone) else []
                track.latest, track.seen_ns, track.absent_s = tone, window_ns[1], 0.0
                if long_window and track.identity:
                    track.observe(tone, found.residual_pu)
            else:
                track.absent_s += hop_s * (1 if found else _OBSCURED_WEIGHT)
                yield from self._drop_if_gone(track)
        for tone in filter(self._may_raise, tones):
            if not any(_near(tone, track.latest, _SAME_HZ) for track in self.of(quantity)):
                self.tracks.append(_Track(quantity, tone, window_ns[0]))
        self._pair(quantity)
        if any(track.identity for track in self.tracks) or confirmed:
            self.last_seen_ns = window_ns[1]
        for track in confirmed:
            track.identity = self._alarm_time_ns(track), next(self._components)
            yield track.finding(None)

    def finish(self) -> list[Oscillation]:
        tracks, self.tracks = self.tracks, []
        return [track.finding(track.seen_ns) for track in tracks if track.identity]

    def forget_unconfirmed(self) -> None:
        self.tracks = [track for track in self.tracks if track.identity]

    def _in_band(self, found: Tones) -> list[Tone]:
        self._fundamental_hz = found.fundamental_hz or self._fundamental_hz
        nearest_hz = _HOLD_SHARE * self._settings.oscillation_offset_hz
        farthest_hz = self._fundamental_hz - _EDGE_HZ
        return [tone for tone in found.tones if nearest_hz <= self._offset_hz(tone) <= farthest_hz]

    def _offset_hz(self, tone: Tone) -> float:
        return abs(tone.frequency_hz - self._fundamental_hz)

    def _may_raise(self, tone: Tone) -> bool:
        return (
            tone.amplitude_pu >= self._settings.oscillation_pu
            and self._offset_hz(tone) >= self._settings.oscillation_offset_hz - 0.05
            and tone.growth_per_s >= _FASTEST_DECAY_PER_S
        )

    def _confirms(self, track: _Track, tone: Tone) -> bool:
        return (
            track.identity is None
            and self._may_raise(tone)
            and _near(tone, track.latest, _STEADY_HZ)
            and abs(tone.growth_per_s - track.latest.growth_per_s) <= _STEADY_GROWTH_PER_S
        )

    def _drop_if_gone(self, track: _Track) -> Iterator[Oscillation]:
        if track.identity is None or track.absent_s >= _CLEAR_AFTER_S:
            self.tracks.remove(track)
            if track.identity:
                yield track.finding(track.seen_ns)

    def _mirrors(self, one: _Track, other: _Track) -> bool:
        total_hz = one.latest.frequency_hz + other.latest.frequency_hz
        return abs(total_hz - 2 * self._fundamental_hz) <= _MIRROR_HZ

    def _pair(self, quantity: OscillatingQuantity) -> None:
        present = [track for track in self.of(quantity) if track.absent_s == 0]
        for track in present:
            for other in present:
                if self._mirrors(track, other):
                    track.partner = other

    def _alarm_time_ns(self, track: _Track) -> int:
        """A tone joins the open alarm of its mirror, or of itself in the other quantity."""
        for other in self.tracks:
            related = self._mirrors(track, other) or _near(track.latest, other.latest, _SAME_HZ)
            if other.identity and related:
                return other.identity[0]
        return track.start_ns


def _near(one: Tone, other: Tone, within_hz: float) -> bool:
    return abs(one.frequency_hz - other.frequency_hz) <= within_hz


class _SidebandPeaks(NamedTuple):
    peaks_hz: list[float]
    amplitude: float  # of the strongest


class _LivePhases:
    """Tells from each channel's fundamental which phases are switched on."""

    def __init__(self, layout: Layout) -> None:
        self._channels = layout.channels
        self._shares = [
            _DEAD_CURRENT if channel.quantity == "current" else _DEAD_VOLTAGE
            for channel in layout.channels
        ]
        self._dead_below = [0.0] * len(layout.channels)

    def dead_rows(self, squares: list[float], hop_s: float) -> set[int]:
        """Take the squared fundamentals of the next window."""
        fade = math.exp(-2 * hop_s / _LIVE_MEMORY_S)
        dead = set()
        for row, square in enumerate(squares):
            self._dead_below[row] = max(
                fade * self._dead_below[row], self._shares[row] ** 2 * square
            )
            if square < self._dead_below[row]:
                dead.add(self._channels[row].phase)
        return {row for row, channel in enumerate(self._channels) if channel.phase in dead}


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
        self._alarms = _ResonanceAlarms(settings)
        self._live_phases = _LivePhases(layout)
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
        next_hop_s = _IDLE_HOP_S
        dead = self._live_phases.dead_rows(fundamentals, hop_s)
        for quantity, all_rows in self._groups.items():
            rows = [row for row in all_rows if row not in dead]
            if not rows:
                now_ns = self._stream.time_ns(self._end)
                findings += self._alarms.update(
                    quantity, _NO_TONES, (now_ns, now_ns), hop_s, long_window=False
                )
                continue
            fundamental = max(fundamentals[row] for row in rows)
            least = fundamental * (_GATE_SHARE * self._settings.oscillation_pu) ** 2
            if max(strongest[row] for row in rows) > least or self._alarms.tracks:
                sidebands = self._sideband_peaks(shares[rows, 1:].max(axis=0), least)
                wait_s = self._examine(quantity, rows, sidebands, hop_s, findings)
                next_hop_s = min(next_hop_s, wait_s)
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

    def _sideband_peaks(self, squares: Floats, least: float) -> _SidebandPeaks:
        peaks = peak_bins(squares, least)[:_MAX_HINTS]
        bin_hz = self._stream.rate_hz / self._short
        return _SidebandPeaks([place * bin_hz for place in peaks], float(squares.max()) ** 0.5)

    def _examine(
        self,
        quantity: OscillatingQuantity,
        rows: list[int],
        sidebands: _SidebandPeaks,
        hop_s: float,
        out: list[Oscillation],
    ) -> float:
        """Bring the quantity's alarms up to date, and say how soon to look again."""
        tracks = self._alarms.of(quantity)
        settled = all(track.identity and track.age_s >= _LONG_WINDOW_S for track in tracks)
        length = self._long if tracks and settled and self._end >= self._long else self._short
        found = (
            self._fit(quantity, rows, length, sidebands)
            if tracks or sidebands.peaks_hz
            else _NO_TONES
        )
        if found is None and length == self._long:
            length, found = self._short, self._fit(quantity, rows, self._short, sidebands)
        window_ns = self._stream.time_ns(self._end - length), self._stream.time_ns(self._end)
        long_window = length == self._long
        out += self._alarms.update(quantity, found, window_ns, hop_s, long_window=long_window)
        if any(track.identity is None for track in self._alarms.of(quantity)):
            return _CONFIRMING_HOP_S
        return _IDLE_HOP_S if found else _ALERT_HOP_S

    def _fit(
        self, quantity: OscillatingQuantity, rows: list[int], length: int, sidebands: _SidebandPeaks
    ) -> Tones | None:
        window = self._stream.between(self._end - length, self._end)[rows].astype(float)
        if has_edge(window, sidebands.amplitude):
            return None
        followed = [track for track in self._alarms.of(quantity) if track.absent_s == 0]
        hints_hz = [track.latest.frequency_hz for track in followed] or sidebands.peaks_hz
        least_pu = _HOLD_SHARE * self._settings.oscillation_pu
        found = fit_tones(window, self._stream.rate_hz, self._frequency_hz(), hints_hz, least_pu)
        return None if found and quantity == "voltage" and _is_unsupplied(found) else found


def _is_unsupplied(voltage: Tones) -> bool:
    """For a line that was dead from the start, or whose current is not measured."""
    outweighed = any(tone.amplitude_pu > 1 for tone in voltage.tones)
    return outweighed or voltage.fundamental_growth_per_s < _FADING_PER_S
