"""A sensor's first cycles of an event, as a Laplace transform that can be turned back into time."""

from typing import NamedTuple

import numpy as np

from locator.location.observation import Observation
from waveform.arrays import Complexes, Floats
from waveform.signals import THREE_PHASE, Block, Layout
from waveform.transients.coarse_cycles import POINTS_PER_CYCLE
from waveform.transients.excerpt import Excerpt
from waveform.transients.superimposed import cut_window

STEPS_PER_CYCLE = 64
_CYCLES = 3  # the fastest breakers leave little more, and an incipient fault is over sooner
_LEAD_CYCLES = 0.25  # before the onset, in case that was seen late
_DECAY = 3.0  # over the window: less lets its end wrap round, and more swells the noise there
_HIGHEST_HARMONIC = 24  # what an excerpt holds
_USABLE_SHARE_OF_RATE = 0.45
_FADE_CYCLES = 0.12  # a cut at the end would ring back into the window
_STEPS = np.arange(_CYCLES * STEPS_PER_CYCLE)
_HARMONICS = np.arange(_HIGHEST_HARMONIC * _CYCLES) / _CYCLES


def law_grid(nominal_hz: float) -> Complexes:
    """The complex frequencies of the transform, in 1/s, and last that of the steady wave."""
    grid: Complexes = nominal_hz * np.append(_DECAY / _CYCLES + 2j * np.pi * _HARMONICS, 2j * np.pi)
    return grid


class Samples(NamedTuple):
    """Time counts from a little before the onset, in steps of a nominal cycle's 64th."""

    values: Complexes  # by `law_grid` point and slot: the superimposed signals, then the steady
    distortion: Floats  # of the steady voltages, by step and phase
    turn: Complexes  # of the steady wave, at each step
    highest_harmonic: float
    nominal_hz: float
    steps: int  # that the samples cover

    @property
    def blur_steps(self) -> int:
        """How far on each side the filter spreads an abrupt change."""
        return int(np.ceil(0.7 * STEPS_PER_CYCLE / self.highest_harmonic))

    def in_time(self, values: Complexes, power: int = 0) -> Floats:
        """The superimposed signals by step, or their slope or integral over radians of the wave."""
        s = law_grid(self.nominal_hz)[:-1] / (2 * np.pi * self.nominal_hz)
        gain = np.cos(np.pi / 2 * np.minimum(_HARMONICS / self.highest_harmonic, 1)) ** 2
        gain = gain * s**power * self.nominal_hz * STEPS_PER_CYCLE
        faded = np.fft.irfft(np.moveaxis(values[:-1], 0, -1) * gain, _STEPS.size)
        signals: Floats = (faded * np.exp(_DECAY * _STEPS / _STEPS.size))[..., : self.steps]
        return signals

    def steady_in_time(self, phasors: Complexes) -> Floats:
        """Voltages by phase and step, with the distortion that they had at the sensor."""
        wave: Floats = (phasors[..., None] * self.turn).real + self.distortion
        return wave[..., : self.steps]


def samples_of(seen: Observation, excerpt: Excerpt | None, nominal_hz: float) -> Samples | None:
    """From the sensor's excerpt, or else from the one coarse cycle in its report."""
    wave = excerpt and _from_excerpt(excerpt, nominal_hz)
    wave = wave or _from_report(seen, nominal_hz)
    if wave is None:
        return None
    s, step_times_s = law_grid(nominal_hz), _STEPS / STEPS_PER_CYCLE / nominal_hz
    end_s = min(wave.times_s[-1], step_times_s[-1] - _LEAD_CYCLES / nominal_hz)
    fade = np.sin(np.pi / 2 * ((end_s - wave.times_s) * nominal_hz / _FADE_CYCLES).clip(0, 1)) ** 2
    inside = (wave.times_s >= 0) & (fade > 0)
    kernel = np.exp(-np.outer(s[:-1], wave.times_s[inside])) * fade[inside] / wave.rate_hz
    values = np.vstack([kernel @ wave.superimposed[:, inside].T, wave.steady])
    distortion = np.array([np.interp(step_times_s, wave.times_s, row) for row in wave.distortion])
    sent = list(seen.came_from[:3] or range(3))
    return Samples(
        values=seen.corrected(values, s),
        distortion=distortion[sent] * seen.factors[:3, None],
        turn=np.exp(2j * np.pi * wave.frequency_hz * step_times_s),
        highest_harmonic=min(_HIGHEST_HARMONIC, _USABLE_SHARE_OF_RATE * wave.rate_hz / nominal_hz),
        nominal_hz=nominal_hz,
        steps=max(0, int((end_s * nominal_hz - 1.3 * _FADE_CYCLES) * STEPS_PER_CYCLE)),
    )


class _Wave(NamedTuple):
    times_s: Floats
    rate_hz: float
    frequency_hz: float
    superimposed: Floats
    steady: Complexes  # peak phasors at time 0
    distortion: Floats


def _from_excerpt(excerpt: Excerpt, nominal_hz: float) -> _Wave | None:
    block = Block(0, excerpt.start_ns, excerpt.rate_hz, excerpt.values())
    layout = Layout(channels=THREE_PHASE, rate_hz=excerpt.rate_hz, nominal_hz=nominal_hz)
    window = cut_window(block, layout, round(block.index_at(excerpt.instant_ns)))
    if window is None:
        return None
    since_s = (np.arange(window.measured.shape[1]) - window.onset_index) / excerpt.rate_hz
    omega, lead_s = 2 * np.pi * window.frequency_hz, _LEAD_CYCLES / nominal_hz
    fundamental = (window.steady_phasors[:3, None] * np.exp(1j * omega * since_s)).real
    return _Wave(
        since_s + lead_s,
        excerpt.rate_hz,
        window.frequency_hz,
        window.superimposed,
        window.steady_phasors * np.exp(-1j * omega * lead_s),
        window.steady[:3] - fundamental,
    )


def _from_report(seen: Observation, nominal_hz: float) -> _Wave | None:
    report, lead_s = seen.report, _LEAD_CYCLES / nominal_hz
    if report.cycles.numbers[:1] != (0,):
        return None
    rate_hz = POINTS_PER_CYCLE * report.frequency_hz
    return _Wave(
        lead_s + (np.arange(POINTS_PER_CYCLE) + 0.5) / rate_hz,
        rate_hz,
        report.frequency_hz,
        report.cycles.values()[0],
        seen.sent_steady * np.exp(-2j * np.pi * report.frequency_hz * lead_s),
        np.zeros((3, POINTS_PER_CYCLE)),
    )
