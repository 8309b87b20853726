"""Where in frequency and time a damped sinusoid lies, and how much noise is round it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Booleans, Floats

_SHORTEST = 24  # samples; fewer give too few bins to tell a peak from noise
EDGE_PENALTY = 25.0  # noise variances that cutting off an end must explain: five sigma


class Burst(NamedTuple):
    pole: complex  # growth + j 2 pi f, in 1/s
    first: int
    end: int

    @property
    def frequency_hz(self) -> float:
        return self.pole.imag / (2 * np.pi)


def noise_near(squares: Floats, place: float) -> float:
    """The noise's mean square at a bin of a periodogram, from the medians on its two sides."""
    reach = max(10, round(0.4 * place))
    middle = min(max(round(place), 2), len(squares) - 2)
    below, above = squares[max(1, middle - reach) : middle], squares[middle : middle + reach]
    low, high = (float(np.sort(side)[len(side) // 2]) for side in (below, above))
    return max((low * high) ** 0.5, low / 2, high / 2) / float(np.log(2))


def periodogram(values: Floats) -> Floats:
    """Scaled so that white noise reads its variance."""
    return np.square(abs(np.fft.rfft(values))) / len(values)


def clearest_burst(
    values: Floats,
    rate_hz: float,
    band_hz: tuple[float, float],
    avoid_hz: list[float],
    least_amplitude: float,
) -> Burst | None:
    """The highest peak over the noise, in the whole signal or in a part of it."""
    squares = periodogram(values)
    knots = np.unique(np.geomspace(2, len(squares) - 2, 24).round())
    floors = np.array([noise_near(squares, knot) for knot in knots]) + 1e-100
    best, best_score = None, 0.0
    for length in (len(values), len(values) // 4, len(values) // 16):
        if length < _SHORTEST:
            break
        hop = (len(values) - length) // max(1, 2 * (len(values) // length) - 2) or 1
        segments = sliding_window_view(values, length)[::hop]
        segments = segments - segments.mean(axis=1, keepdims=True)
        hz = np.fft.rfftfreq(2 * length, 1 / rate_hz)
        allowed = (hz >= max(band_hz[0], 2 * rate_hz / length)) & (hz <= band_hz[1])
        for tried_hz in avoid_hz:
            allowed &= abs(hz - tried_hz) > 1.5 * rate_hz / length
        noise = np.exp(np.interp(hz * len(values) / rate_hz, knots, np.log(floors)))
        powers = np.square(abs(np.fft.rfft(segments, 2 * length))) / length
        enough = np.maximum(4 * noise, least_amplitude**2 * length / 4)
        scores = powers * (powers > enough) * allowed / np.sqrt(noise)
        part, place = np.unravel_index(scores.argmax(), scores.shape)
        if scores[part, place] > best_score:
            best_score, first = scores[part, place], int(part) * hop
            best = Burst(2j * np.pi * float(hz[place]), first, first + length)
    return best


def best_extent(
    values: Floats, present: Booleans, rate_hz: float, burst: Burst, noise: float
) -> Burst:
    """Move the burst's ends to where its sinusoid explains most. Ties go to the edges."""
    times_s = (np.arange(len(values)) - (burst.first + burst.end) / 2) / rate_hz
    envelope = np.exp(np.clip(burst.pole.real * times_s, -30, 30)) * present
    turn = np.exp(1j * burst.pole.imag * times_s)
    terms = np.array([values * envelope * turn, envelope**2, (envelope * turn) ** 2])
    shortest = max(_SHORTEST, round(1.5 * rate_hz / max(burst.frequency_hz, 1e-9)))
    first, end = burst.first, burst.end
    for _ in range(2):
        first = end - _best_length(terms[:, :end][:, ::-1], shortest, noise)
        end = first + _best_length(terms[:, first:], shortest, noise)
    return Burst(burst.pole, first, end)


def _best_length(terms: np.ndarray, shortest: int, noise: float) -> int:
    """How many leading samples a cosine and a sine, fitted by least squares, explain most of."""
    match, energy, skew = terms.cumsum(axis=1)
    determinant = energy.real**2 - abs(skew) ** 2
    explained = 2 * (energy.real * abs(match) ** 2 - (skew.conj() * match**2).real)
    explained /= np.maximum(determinant, 1e-6 * energy.real**2 + 1e-200)
    explained[: min(shortest, len(explained)) - 1] = 0
    explained[-1] += EDGE_PENALTY * noise
    return int(explained.argmax()) + 1
