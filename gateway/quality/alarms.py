"""Tones followed from window to window, raised once and cleared once."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import count
from statistics import fmean

from gateway.quality.settings import QualitySettings
from waveform.quality import OscillatingQuantity, Oscillation
from waveform.spectra.tones import Tone, Tones
from waveform.timebase import to_seconds

HOLD_SHARE = 0.8  # of the threshold: a raised oscillation is held down to this
_SAME_HZ = 1.5
_MIRROR_HZ = 0.5
_STEADY_HZ = 0.4  # between the two windows that raise an alarm
_STEADY_GROWTH_PER_S = 1.0
_FASTEST_DECAY_PER_S = -2.5  # what dies faster is the ringing of an event
_CLEAR_AFTER_S = 1.0
_OBSCURED_WEIGHT = 0.2  # a window with a transient in it says little about a tone's absence
_CLEAR_ENOUGH = 0.02  # the residual over the tone
_EDGE_HZ = 2.0  # from 0 Hz and from the second harmonic


class Track:
    """One tone of one quantity. Its amplitude and growth are the worst seen."""

    def __init__(self, quantity: OscillatingQuantity, tone: Tone, start_ns: int) -> None:
        self.quantity = quantity
        self.latest = tone
        self.start_ns = self.seen_ns = start_ns
        self.absent_s = 0.0
        self.partner: Track | None = None
        self.identity: tuple[int, int] | None = None  # the alarm's time and the component's number
        self._amplitude_pu = 0.0
        self._growth_per_s = -math.inf
        self._growths: deque[float] = deque(maxlen=5)
        self._weight = self._weighted_hz = 0.0

    def observe(self, tone: Tone, residual_pu: float) -> None:
        """Take in a tone from a long window. The clearer it is, the more its frequency counts."""
        weight = 1 / ((residual_pu / tone.amplitude_pu) ** 2 + _CLEAR_ENOUGH**2)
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


class ResonanceAlarms:
    def __init__(self, settings: QualitySettings) -> None:
        self._settings = settings
        self._components = count()
        self._fundamental_hz = 0.0
        self.tracks: list[Track] = []
        self.last_seen_ns: int | None = None  # of any that was raised

    def of(self, quantity: OscillatingQuantity) -> list[Track]:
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
                self.tracks.append(Track(quantity, tone, window_ns[0]))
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
        nearest_hz = HOLD_SHARE * self._settings.oscillation_offset_hz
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

    def _confirms(self, track: Track, tone: Tone) -> bool:
        return (
            track.identity is None
            and self._may_raise(tone)
            and _near(tone, track.latest, _STEADY_HZ)
            and abs(tone.growth_per_s - track.latest.growth_per_s) <= _STEADY_GROWTH_PER_S
        )

    def _drop_if_gone(self, track: Track) -> Iterator[Oscillation]:
        if track.identity is None or track.absent_s >= _CLEAR_AFTER_S:
            self.tracks.remove(track)
            if track.identity:
                yield track.finding(track.seen_ns)

    def _mirrors(self, one: Track, other: Track) -> bool:
        total_hz = one.latest.frequency_hz + other.latest.frequency_hz
        return abs(total_hz - 2 * self._fundamental_hz) <= _MIRROR_HZ

    def _pair(self, quantity: OscillatingQuantity) -> None:
        present = [track for track in self.of(quantity) if track.absent_s == 0]
        for track in present:
            for other in present:
                if self._mirrors(track, other):
                    track.partner = other

    def _alarm_time_ns(self, track: Track) -> int:
        """A tone joins the open alarm of its mirror, or of itself in the other quantity."""
        for other in self.tracks:
            related = self._mirrors(track, other) or _near(track.latest, other.latest, _SAME_HZ)
            if other.identity and related:
                return other.identity[0]
        return track.start_ns


def _near(one: Tone, other: Tone, within_hz: float) -> bool:
    return abs(one.frequency_hz - other.frequency_hz) <= within_hz
