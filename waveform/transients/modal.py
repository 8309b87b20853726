"""Modal phasors: an event's superimposed signals as the fundamental and the ringing it set off.

This is section 3.3 of M. Izadi's dissertation (2022), run on one sensor's six channels.
"""

from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from waveform.arrays import (
    Booleans,
    Complexes,
    Floats,
    pack_complexes,
    require_finite,
    unpack_complexes,
)
from waveform.events import EventWindow
from waveform.transients.pencil import LEAST_SAMPLES, Modes, find_modes

MOST_MODES = 3  # each adds 56 bytes to a report
# Longest first: a long window averages noise, a short one fits a brief event.
WINDOWS_CYCLES = (2.0, 1.0, 0.5, 0.25)
GOOD_MISFIT = 0.05  # looser accepts longer windows, but with less accurate phasors
_VALUES_A_MODE = 7  # its pole, then VA to IC
_MOST_POINTS_PER_CYCLE = 160  # faster records are averaged down, to bound the time of a fit
# The anti-alias filter's own transient is over by the later of these.
_SETTLING_CYCLES, _SETTLING_SAMPLES = 1 / 16, 6
_NOISE_MARGIN = 1.5  # in power, for the error of the steady wave that was taken away
_LEAST_NOISE = 1e-4  # of the largest sample, so that a noiseless record has a finite weight
_LEAST_HARMONIC = 1.5  # a slower mode cannot be told from the fundamental and an offset
_LEAST_DECAY = 0.3  # nepers over the window; less is a harmonic that lasts
_MOST_DAMPING_RATIO = 0.5  # a mode damped more dies within a cycle, and has no clear frequency
# Above this share of the sample rate, a ringing so well damped is the anti-alias filter's own.
_FILTER_TURNS, _FILTER_DAMPING_RATIO = 0.3, 0.15
_LEAST_ENERGY = 200.0  # over one point's noise; lower keeps fainter modes, and more that are noise
# Shares of the energy from the onset to the window's end. A notable mode is sent; a dominant one is
# strong enough to use in place of the fundamental.
_NOTABLE_SHARE, _DOMINANT_SHARE = 0.01, 0.1

_Seconds = Annotated[float, msgspec.Meta(ge=0, le=1)]


class ModalPhasors(msgspec.Struct, frozen=True, array_like=True):
    """The fundamental, then up to two ringing modes by their energy. It may hold none at all.

    A mode's part of a superimposed signal is Re(phasor exp(pole t)), t counting from the onset.
    """

    packed: bytes = b""
    dominant: Annotated[int, msgspec.Meta(ge=0, le=1)] = 0  # 0 where the event adds no mode
    start_s: _Seconds = 0.0
    window_s: _Seconds = 0.0
    misfit: Annotated[float, msgspec.Meta(ge=0, le=1)] = 1.0  # RMS share left over, beyond noise

    def __post_init__(self) -> None:
        count = min(len(self.packed) // (8 * _VALUES_A_MODE), MOST_MODES)
        require_finite("modal phasors", self.packed, 2 * _VALUES_A_MODE * count)
        if self.dominant >= max(count, 1):
            raise ValueError("the dominant mode is not among the modes")
        if (-self.poles()[1:].real * self.window_s < _LEAST_DECAY / 2).any():
            raise ValueError("a ringing must decay over its window")

    def poles(self) -> Complexes:
        """Growth + j 2 pi f, in 1/s."""
        return unpack_complexes(self.packed)[::_VALUES_A_MODE]

    def without_weakest(self) -> "ModalPhasors":
        """Only the last of `MOST_MODES` goes, which is never the dominant one."""
        kept = self.packed[: 8 * _VALUES_A_MODE * (MOST_MODES - 1)]
        return msgspec.structs.replace(self, packed=kept)

    def values(self) -> Complexes:
        """Peak volts and amps: one row a channel, VA to IC, and one column a mode."""
        return unpack_complexes(self.packed).reshape(-1, _VALUES_A_MODE).T[1:]


class _WindowFit(NamedTuple):
    modes: Modes
    points: int
    energy: float
    misfit: float


def measure_modal_phasors(window: EventWindow) -> ModalPhasors:
    cycle, rate_hz = window.samples_per_cycle, window.layout.rate_hz
    skipped = max(round(_SETTLING_CYCLES * cycle), _SETTLING_SAMPLES)
    block = int(np.ceil(window.layout.samples_per_cycle / _MOST_POINTS_PER_CYCLE))
    after = window.superimposed[:, window.onset_index + skipped :]
    points = min(after.shape[1] // block, round(WINDOWS_CYCLES[0] * cycle / block))
    rows = after[:, : points * block].reshape(len(after), points, block).mean(axis=2)
    if points < LEAST_SAMPLES or not np.isfinite(rows).all():
        return ModalPhasors()

    noise = _noise_of(window, rows, block)[:, None]
    best = _best_window(rows / noise, cycle / block)
    # What was skipped counts in a mode's share, or a filter's last ring could pass for the event's.
    early = window.superimposed[:, window.onset_index : window.onset_index + skipped] / noise
    shares = best.modes.energies / (best.energy + np.nansum(early**2) / block)
    chosen = _ringing(best, shares, cycle, block)
    poles = best.modes.poles[[0, *chosen]] / block  # now for each sample
    # Undo the mean over a block, and go back to the onset.
    gains = np.exp(np.outer(poles, skipped + np.arange(block))).mean(axis=1)
    phasors = window.in_six_slots(best.modes.weights[:, [0, *chosen]] * noise / gains)
    return ModalPhasors(
        packed=pack_complexes(np.vstack([poles * rate_hz, phasors]).T),
        dominant=int((shares[chosen] >= _DOMINANT_SHARE).any()),
        start_s=skipped / rate_hz,
        window_s=best.points * block / rate_hz,
        misfit=best.misfit,
    )


def _noise_of(window: EventWindow, rows: Floats, block: int) -> Floats:
    """One level for the voltages and one for the currents, so that no phase is favoured."""
    is_current = np.array(window.layout.slots()) >= 3
    levels = np.maximum(window.noise_rms / np.sqrt(block), _LEAST_NOISE * abs(rows).max(axis=1))
    noise: Floats = ((is_current[:, None] == is_current) * levels).max(axis=1) + 1e-12
    return noise


def _best_window(rows: Floats, cycle: float) -> _WindowFit:
    """The longest window that modes explain, or else the one that they explain best."""
    fits = []
    lengths = {min(round(cycles * cycle), rows.shape[1]) for cycles in WINDOWS_CYCLES}
    for points in sorted((n for n in lengths if n >= LEAST_SAMPLES), reverse=True):
        part = rows[:, :points]
        modes, energy = find_modes(part, 2j * np.pi / cycle), float(np.vdot(part, part)) + 1e-12
        unexplained = max(0.0, modes.residual_power - _NOISE_MARGIN) * part.size / energy
        fits.append(_WindowFit(modes, points, energy, min(1.0, unexplained**0.5)))
        if fits[-1].misfit <= GOOD_MISFIT:
            break
    return min(fits, key=lambda fit: fit.misfit)


def _ringing(fit: _WindowFit, shares: Floats, cycle: float, block: int) -> list[int]:
    """The ringing modes to report, the strongest first."""
    poles, energies = fit.modes.poles, fit.modes.energies
    turns = poles.imag / (2 * np.pi)
    damping_ratios = -poles.real / np.maximum(abs(poles), 1e-12)
    of_filter = (turns / block > _FILTER_TURNS) & (damping_ratios > _FILTER_DAMPING_RATIO)
    rings: Booleans = (
        (turns * cycle / block > _LEAST_HARMONIC)
        & (turns * fit.points > 2)
        & (-poles.real * fit.points > _LEAST_DECAY)
        & (damping_ratios < _MOST_DAMPING_RATIO)
        & ~of_filter
        & (energies > _LEAST_ENERGY)
        & (shares > _NOTABLE_SHARE)
        & (fit.misfit <= GOOD_MISFIT)
    )
    return [int(mode) for mode in np.argsort(-energies) if rings[mode]][: MOST_MODES - 1]
