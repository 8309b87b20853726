"""The modes of one window, taken out one at a time.

Each is cut out by the empirical wavelet transform and measured by Yoshida's estimator, over the
span in which it exists. A least-squares fit of all together may then polish them. A mode is kept if
it stands clear of the noise that is left round it.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from waveform.arrays import Complexes, Floats
from waveform.modes.bursts import (
    EDGE_PENALTY,
    Burst,
    best_extent,
    clearest_burst,
    noise_near,
    periodogram,
)
from waveform.modes.cleaning import CleanWindow
from waveform.modes.envelopes import Sinusoid, describe
from waveform.modes.mode import Mode
from waveform.modes.wavelets import mono_component
from waveform.modes.yoshida import yoshida_pole
from waveform.spectra.damped import DampedFit, DampedProblem

_MAX_MODES = 10  # bounds the time spent on one window
_MAX_MISSES = 2  # rejected peaks before the search stops; more find weaker modes, more slowly
_SIGNIFICANT = 100.0  # a mode's energy over the noise's; noise alone reaches about 30
_DYNAMIC_RANGE = 1e-3  # of the strongest mode's amplitude; below lie rounding and distortion
_MAX_DAMPING_RATIO = 0.3  # a mode damped more loses over 85 % in one cycle
_FEWEST_CYCLES = 2.5  # fewer cannot be told from a bend in the trend
_FEW = 24  # samples; the shortest span that `bursts` measures
_MAX_TREND_DEGREE = 16  # higher follows a wandering load better, but absorbs slow modes
_MEDIAN_OF_SQUARES = 0.455  # of Gaussian noise, over its variance


def window_modes(
    window: CleanWindow, band_hz: tuple[float, float], *, polish: bool, least_amplitude: float = 0.0
) -> list[Mode]:
    """Times count from the window's first sample."""
    pursuit = _Pursuit(window, band_hz, polish)
    misses_hz: list[float] = []
    while len(pursuit.bursts) < _MAX_MODES and len(misses_hz) < _MAX_MISSES:
        burst = clearest_burst(
            pursuit.residual, window.rate_hz, band_hz, misses_hz, least_amplitude / 4
        )
        if burst is None:
            break
        if not pursuit.try_adding(burst):
            misses_hz.append(burst.frequency_hz)
    return [mode for mode in pursuit.modes() if mode.peak_amplitude >= least_amplitude]


class _Pursuit:
    def __init__(self, window: CleanWindow, band_hz: tuple[float, float], polish: bool) -> None:
        self._window = window
        self._band_hz = band_hz
        self._polish = polish
        self._places = np.arange(len(window.values))
        self._nuisance = window.nuisance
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
        self.bursts, self._fit = self._refit(self._remeasured(*self._widened(bursts, fit)))
        self._try_other_ends(len(self.bursts) - 1)
        return True

    def modes(self) -> list[Mode]:
        """Drop the least clear while it is not clear enough, and describe the rest."""
        if self.bursts:
            self._free_the_trend()
            self.bursts, self._fit = self._refit(self._remeasured(self.bursts, self._fit))
        while self.bursts:
            clarities = [self._clarity(k) for k in range(len(self.bursts))]
            if min(clarities) >= _SIGNIFICANT:
                break
            del self.bursts[int(np.argmin(clarities))]
            self.bursts, self._fit = self._refit(self.bursts)
        sinusoids = [
            Sinusoid(burst, self._wave(self._fit, k, burst), self._noise(self._fit, burst))
            for k, burst in enumerate(self.bursts)
            # What dies within a cycle stands in for an edge. It is no part of any mode.
            if abs(burst.pole.real) <= _MAX_DAMPING_RATIO * abs(burst.pole)
        ]
        return list(filter(self._is_oscillation, describe(sinusoids, self._window.rate_hz)))

    def _try_other_ends(self, k: int) -> None:
        """Wrong ends leave a residual that reads as noise, and a late start reads as growth.

        So other ends are judged by the noise that they leave themselves.
        """
        burst, window = self.bursts[k], self._window
        values = self.residual + self._wave(self._fit, k, burst).real
        quiet = float(np.median(self.residual[window.present] ** 2)) / _MEDIAN_OF_SQUARES
        for growth_per_s in dict.fromkeys((burst.pole.real, min(burst.pole.real, 0.0))):
            guess = burst._replace(pole=complex(growth_per_s, burst.pole.imag))
            moved = best_extent(values, window.present, window.rate_hz, guess, quiet)
            if moved != guess:
                if not self._polish:
                    moved = self._measure(values, moved, quiet)
                bursts, fit = self._refit([*self.bursts[:k], moved, *self.bursts[k + 1 :]])
                if self._fit.misfit - fit.misfit > EDGE_PENALTY * self._noise(fit, bursts[k]):
                    self.bursts, self._fit = self._refit(self._remeasured(bursts, fit))

    def _free_the_trend(self) -> None:
        """Let the trend bend more if it needs to, though never as fast as the strongest mode."""
        strongest = self.bursts[int(_peaks(self._fit).argmax())]
        cycles = strongest.frequency_hz * len(self._places) / self._window.rate_hz
        degree = min(_MAX_TREND_DEGREE, int(abs(cycles) / 2))
        bends = legvander(np.linspace(-1, 1, len(self._places)), degree).T * self._window.present
        stiff, self._nuisance = self._nuisance, np.vstack([self._nuisance, bends])
        freed = self._solve(self.bursts, polish=False)
        if freed.misfit < 0.7 * self._fit.misfit:
            self.bursts, self._fit = self._refit(self.bursts)
        else:
            self._nuisance = stiff

    def _wave(self, fit: DampedFit, k: int, burst: Burst) -> Complexes:
        """One burst's sinusoid, also across dropouts."""
        exponents = burst.pole * np.arange(burst.end - burst.first) / self._window.rate_hz
        np.clip(exponents.real, -100, 100, out=exponents.real)
        wave = np.zeros(len(self._places), complex)
        wave[burst.first : burst.end] = fit.weights[0, k] * np.exp(exponents)
        return wave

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

    def _widened(self, bursts: list[Burst], fit: DampedFit) -> tuple[list[Burst], DampedFit]:
        """Take ends that lie near an edge to it: modes not yet found may have cut them short."""
        length = len(self._places)
        wider = [
            Burst(pole, first * (first > _FEW), end if length - end > _FEW else length)
            for pole, first, end in bursts
        ]
        return (bursts, fit) if wider == bursts else self._refit(wider)

    def _remeasured(self, bursts: list[Burst], fit: DampedFit) -> list[Burst]:
        """Each burst again, now that the others can be taken out and dropouts filled in."""
        remeasured = []
        for k, burst in enumerate(bursts):
            values, noise = (
                fit.residual[0] + self._wave(fit, k, burst).real,
                self._noise(fit, burst),
            )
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
        # Whatever sets off an oscillation usually shifts the level too. A step among the first
        # few samples would only swallow them.
        nuisance = np.vstack([self._nuisance, started[firsts[:, 0] > _FEW]])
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

    def _is_oscillation(self, mode: Mode) -> bool:
        cycles = mode.span_s * mode.frequency_hz
        return (
            self._band_hz[0] <= mode.frequency_hz <= self._band_hz[1]
            and mode.span_s * self._window.rate_hz >= _FEW
            and abs(mode.damping_ratio) <= _MAX_DAMPING_RATIO
            and cycles >= _FEWEST_CYCLES
            # A wandering load can pass for a few slow cycles, where the noise is hard to measure.
            and mode.clarity >= _SIGNIFICANT * (1 + (12 / cycles) ** 2)
        )


def _peaks(fit: DampedFit) -> Floats:
    return np.asarray(abs(fit.weights[0]) * abs(fit.shapes).max(axis=1))
