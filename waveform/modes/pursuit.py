"""The modes of one window, taken out one at a time.

Each is cut out by the empirical wavelet transform and measured by Yoshida's estimator, over the
span in which it exists. A least-squares fit of all together may then polish them. A mode is kept if
it stands clear of the noise that is left round it.
"""

import math
from typing import NamedTuple

import numpy as np

from waveform.arrays import Floats
from waveform.modes.bursts import Burst, best_extent, clearest_burst, noise_near, periodogram
from waveform.modes.cleaning import CleanWindow
from waveform.modes.wavelets import mono_component
from waveform.modes.yoshida import yoshida_pole
from waveform.spectra.damped import DampedFit, DampedProblem

_MAX_MODES = 10
_MAX_MISSES = 2
_SIGNIFICANT = 100.0  # a mode's energy over the noise's; noise alone reaches about 30
_DYNAMIC_RANGE = 1e-3  # of the strongest mode's amplitude; below lie rounding and distortion
_MAX_DAMPING_RATIO = 0.3
_FEWEST_CYCLES = 2.5
_VISIBLE = 0.3  # of the noise's RMS


class Mode(NamedTuple):
    """A damped sinusoid, over the span in which it can be seen."""

    start_s: float
    end_s: float
    frequency_hz: float
    amplitude: float  # at `start_s`
    growth_per_s: float
    growth_error_per_s: float  # one standard deviation
    clarity: float  # its energy over the noise's
    began_abruptly: bool

    @property
    def damping_ratio(self) -> float:
        return -self.growth_per_s / math.hypot(self.growth_per_s, 2 * math.pi * self.frequency_hz)

    @property
    def grows(self) -> bool:
        """Beyond doubt, by a tenth at least, and over enough cycles to be more than a swing."""
        span_s = self.end_s - self.start_s
        sure = self.growth_per_s > max(5 * self.growth_error_per_s, 0.1 / span_s)
        return sure and span_s * self.frequency_hz >= 4

    def amplitude_at(self, time_s: float) -> float:
        within_s = min(max(time_s, self.start_s), self.end_s) - self.start_s
        return self.amplitude * math.exp(self.growth_per_s * within_s)

    @property
    def peak_amplitude(self) -> float:
        return max(self.amplitude, self.amplitude_at(self.end_s))


def window_modes(window: CleanWindow, band_hz: tuple[float, float], *, polish: bool) -> list[Mode]:
    """Times count from the window's first sample."""
    pursuit = _Pursuit(window, band_hz, polish)
    misses_hz: list[float] = []
    while len(pursuit.bursts) < _MAX_MODES and len(misses_hz) < _MAX_MISSES:
        burst = clearest_burst(pursuit.residual, window.rate_hz, band_hz, misses_hz)
        if burst is None:
            break
        if not pursuit.try_adding(burst):
            misses_hz.append(burst.frequency_hz)
    return pursuit.modes()


class _Pursuit:
    def __init__(self, window: CleanWindow, band_hz: tuple[float, float], polish: bool) -> None:
        self._window = window
        self._band_hz = band_hz
        self._polish = polish
        self._places = np.arange(len(window.values))
        self.bursts: list[Burst] = []
        self._fit = self._solve([], polish=False)

    @property
    def residual(self) -> Floats:
        return np.asarray(self._fit.residual[0])

    def try_adding(self, burst: Burst) -> bool:
        for _ in range(3):
            burst = self._measure(self.residual, burst, self._noise(self._fit, burst))
        bursts, fit = self._refit([*self.bursts, burst])
        gain = self._fit.misfit - fit.misfit
        # While stronger modes are still in, the noise reads high: be lenient, and judge at the end.
        if gain <= _SIGNIFICANT / 3 * self._noise(fit, bursts[-1]):
            return False
        if self.bursts and _peaks(fit)[-1] < _DYNAMIC_RANGE * _peaks(fit).max():
            return False
        self.bursts, self._fit = self._refit(self._remeasured(bursts, fit))
        return True

    def modes(self) -> list[Mode]:
        """Drop the least clear while it is not clear enough, and describe the rest."""
        if self.bursts:
            self.bursts, self._fit = self._refit(self._remeasured(self.bursts, self._fit))
        while self.bursts:
            clarities = [self._clarity(k) for k in range(len(self.bursts))]
            if min(clarities) >= _SIGNIFICANT:
                modes = map(self._describe, range(len(clarities)), clarities)
                return sorted(filter(self._is_oscillation, modes), key=lambda m: m.frequency_hz)
            del self.bursts[int(np.argmin(clarities))]
            self.bursts, self._fit = self._refit(self.bursts)
        return []

    def _measure(self, values: Floats, burst: Burst, noise: float) -> Burst:
        """The paper's estimate on the burst's span, then the span that suits that estimate."""
        rate_hz = self._window.rate_hz
        span = values[burst.first : burst.end]
        near = int(np.clip(round(burst.frequency_hz * len(span) / rate_hz), 2, len(span) // 2 - 1))
        peak = near - 1 + int(abs(np.fft.rfft(span)[near - 1 : near + 2]).argmax())
        pole = yoshida_pole(mono_component(span, peak), rate_hz, peak)
        bin_width = 2 * np.pi * rate_hz / len(span)
        if pole.imag > 0 and abs(pole.imag - burst.pole.imag) < 2 * bin_width + abs(pole.real):
            burst = burst._replace(pole=pole)
        return best_extent(values, self._window.present, rate_hz, burst, noise)

    def _remeasured(self, bursts: list[Burst], fit: DampedFit) -> list[Burst]:
        """Each burst again, now that the others can be taken out and dropouts filled in."""
        remeasured = []
        for burst, weight in zip(bursts, fit.weights[0], strict=True):
            values, noise = fit.residual[0].copy(), self._noise(fit, burst)
            times_s = np.arange(burst.end - burst.first) / self._window.rate_hz
            growth = np.clip(burst.pole.real * times_s, -100, 100)
            values[burst.first : burst.end] += (
                weight * np.exp(growth + 1j * burst.pole.imag * times_s)
            ).real
            if self._polish:
                moved = best_extent(
                    values, self._window.present, self._window.rate_hz, burst, noise
                )
            else:
                moved = self._measure(values, burst, noise)
            remeasured.append(moved)
        return remeasured

    def _refit(self, bursts: list[Burst]) -> tuple[list[Burst], DampedFit]:
        fit = self._solve(bursts, polish=self._polish and bool(bursts))
        moved = zip(bursts, fit.poles.tolist(), strict=True)
        return [burst._replace(pole=pole) for burst, pole in moved], fit

    def _solve(self, bursts: list[Burst], *, polish: bool) -> DampedFit:
        window = self._window
        firsts = np.array([burst.first for burst in bursts], int)[:, None]
        ends = np.array([burst.end for burst in bursts], int)[:, None]
        started = (self._places >= firsts) & window.present
        # Whatever sets off an oscillation usually shifts the level too.
        nuisance = np.vstack([window.nuisance, started[firsts[:, 0] > 0]])
        times_s = (self._places - firsts) / window.rate_hz
        problem = DampedProblem(
            window.values[None], times_s, nuisance, started & (self._places < ends)
        )
        poles = np.array([burst.pole for burst in bursts], complex)
        return problem.polish(poles) if polish else problem.fit_weights(poles)

    def _noise(self, fit: DampedFit, burst: Burst) -> float:
        """The variance of white noise as strong as the residual is round the burst."""
        span = fit.residual[0, burst.first : burst.end]
        place = abs(burst.frequency_hz) * len(span) / self._window.rate_hz
        whole_place = place * len(self._places) / len(span)
        local = noise_near(periodogram(span), place)
        return max(local, noise_near(periodogram(fit.residual[0]), whole_place)) + 1e-100

    def _clarity(self, k: int) -> float:
        without = self._solve(self.bursts[:k] + self.bursts[k + 1 :], polish=False)
        return (without.misfit - self._fit.misfit) / self._noise(self._fit, self.bursts[k])

    def _describe(self, k: int, clarity: float) -> Mode:
        burst, rate_hz = self.bursts[k], self._window.rate_hz
        envelope = abs(self._fit.weights[0, k] * self._fit.shapes[k])
        noise = self._noise(self._fit, burst)
        least = min(_VISIBLE * math.sqrt(noise), 0.3 * envelope.max())
        seen = np.flatnonzero(envelope > max(least, _DYNAMIC_RANGE * envelope.max()))
        energies = envelope**2 / 2
        spread = energies @ (self._places - energies @ self._places / energies.sum()) ** 2
        return Mode(
            start_s=int(seen[0]) / rate_hz,
            end_s=int(seen[-1] + 1) / rate_hz,
            frequency_hz=abs(burst.frequency_hz),
            amplitude=float(envelope[seen[0]]),
            growth_per_s=burst.pole.real,
            growth_error_per_s=rate_hz * math.sqrt(noise / (spread + 1e-100)),
            clarity=clarity,
            began_abruptly=burst.first > 0,
        )

    def _is_oscillation(self, mode: Mode) -> bool:
        return (
            self._band_hz[0] <= mode.frequency_hz <= self._band_hz[1]
            and abs(mode.damping_ratio) <= _MAX_DAMPING_RATIO
            and (mode.end_s - mode.start_s) * mode.frequency_hz >= _FEWEST_CYCLES
        )


def _peaks(fit: DampedFit) -> Floats:
    return np.asarray(abs(fit.weights[0]) * abs(fit.shapes).max(axis=1))
