"""From fitted sinusoids to modes.

A real oscillation saturates, wanders or is set off again, and then takes several sinusoids to fit,
none of which means anything alone. Such a group is added up, and its envelope is cut into pieces
that each grow or decay at one rate.
"""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.modes.bursts import Burst
from waveform.modes.mode import Mode

RESTART = 2.0  # an abrupt rise by this factor is a new start; a smaller one may be beating
_VISIBLE = 0.3  # of the noise's RMS; a fit over many samples follows a mode below the noise
_FAINTEST = 1e-3  # of the peak; ends a mode in a signal with no noise
_WEAK = 0.2  # of a neighbour's amplitude; a weaker sinusoid is likely part of that neighbour
_EXPONENTIAL = 0.06  # the largest RMS error of a piece's log envelope; lower cuts more pieces
_CYCLES_IN_A_PIECE = 5  # fewer give no reliable growth rate


class Sinusoid(NamedTuple):
    burst: Burst
    wave: Complexes  # over the whole window; its real part is in the signal
    noise: float  # the variance round it


def describe(sinusoids: list[Sinusoid], rate_hz: float) -> Iterator[Mode]:
    for group in _groups(sinusoids, rate_hz):
        for parts in [[one] for one in group] if _are_distinct(group, rate_hz) else [group]:
            wave = np.sum([part.wave for part in parts], axis=0)
            noise = max(parts, key=lambda part: _energy(part.wave)).noise
            for first, end in _runs(abs(wave), noise):
                abrupt = first > 0 and abs(wave[first]) > RESTART * abs(wave[first - 1])
                yield from _pieces(wave, first, end, noise, rate_hz, abrupt=bool(abrupt))


def _groups(sinusoids: list[Sinusoid], rate_hz: float) -> list[list[Sinusoid]]:
    groups: list[list[Sinusoid]] = []
    for one in sinusoids:
        linked = [any(_belong(one, other, rate_hz) for other in group) for group in groups]
        joined = [
            other for group, link in zip(groups, linked, strict=True) if link for other in group
        ]
        groups = [group for group, link in zip(groups, linked, strict=True) if not link]
        groups.append([*joined, one])
    return groups


def _belong(one: Sinusoid, other: Sinusoid, rate_hz: float) -> bool:
    """Whether the two beat too slowly to be told apart in the time that the briefer lasts."""
    sizes = abs(one.wave), abs(other.wave)
    lasts_s = min(float(size.sum() ** 2 / (size @ size + 1e-200)) for size in sizes) / rate_hz
    beats = abs(one.burst.frequency_hz - other.burst.frequency_hz) * lasts_s
    weaker, stronger = sorted(float(size.max()) for size in sizes)
    apart = max(one.burst.first - other.burst.end, other.burst.first - one.burst.end) / rate_hz
    return apart < lasts_s / 2 and beats < (5.0 if weaker < _WEAK * stronger else 2.0)


def _are_distinct(group: list[Sinusoid], rate_hz: float) -> bool:
    """Close modes of one ringdown start together, all decay, and do not cancel each other."""
    bursts = [part.burst for part in group]
    together = np.ptp([burst.first for burst in bursts]) * bursts[0].frequency_hz < rate_hz / 2
    decay = all(burst.pole.real * (burst.end - burst.first) / rate_hz < -0.5 for burst in bursts)
    resolved = all(
        abs(a.pole.imag - b.pole.imag) > 0.5 * abs(a.pole.real + b.pole.real)
        for a, b in combinations(bursts, 2)
    )
    total = _energy(np.sum([part.wave for part in group], axis=0))
    return together and decay and resolved and sum(_energy(p.wave) for p in group) < 3 * total


def _runs(envelope: Floats, noise: float) -> Iterator[tuple[int, int]]:
    """The spans in which the envelope can be seen, cut where it is set off anew."""
    peak = envelope.max()
    seen = envelope > max(min(_VISIBLE * math.sqrt(noise), 0.3 * peak), _FAINTEST * peak)
    rises = np.flatnonzero(envelope[1:] > np.maximum(RESTART * envelope[:-1], 0.1 * peak)) + 1
    edges = np.flatnonzero(np.diff(seen, prepend=False, append=False))
    for first, end in pairwise(np.union1d(edges, rises).tolist()):
        if seen[first] and end - first > 2:
            yield first, end


def _pieces(
    wave: Complexes, first: int, end: int, noise: float, rate_hz: float, *, abrupt: bool
) -> Iterator[Mode]:
    mode, misfit = _as_exponential(wave, first, end, noise, rate_hz)
    shortest = round(_CYCLES_IN_A_PIECE * rate_hz / max(mode.frequency_hz, 1e-9)) + 24
    if misfit <= _EXPONENTIAL or end - first < 2 * shortest:
        yield mode._replace(began_abruptly=abrupt)
        return

    def cost(cut: int) -> float:
        halves = (
            _as_exponential(wave, *span, noise, rate_hz) for span in pairwise((first, cut, end))
        )
        return sum(half.clarity * error**2 for half, error in halves)

    cut = min(np.linspace(first + shortest, end - shortest, 16).astype(int).tolist(), key=cost)
    yield from _pieces(wave, first, cut, noise, rate_hz, abrupt=abrupt)
    yield from _pieces(wave, cut, end, noise, rate_hz, abrupt=False)


def _as_exponential(
    wave: Complexes, first: int, end: int, noise: float, rate_hz: float
) -> tuple[Mode, float]:
    """The one damped sinusoid nearest to a span, and the RMS error of its log envelope."""
    part = wave[first:end]
    energy = _energy(part)
    weights, logs = abs(part) ** 2 / energy, np.log(abs(part))
    times_s = np.arange(len(part)) / rate_hz
    middle_s = float(weights @ times_s)
    variance = float(weights @ (times_s - middle_s) ** 2) + 1e-30
    growth = float(weights @ (logs * (times_s - middle_s))) / variance
    line = weights @ logs + growth * (times_s - middle_s)
    misfit = math.sqrt(weights @ (logs - line) ** 2)

    hz = np.angle(part[1:] * part[:-1].conj()) * rate_hz / (2 * np.pi)
    mean_hz = float(np.average(hz, weights=weights[1:]))
    clarity = energy / (2 * noise)
    mode = Mode(
        start_s=first / rate_hz,
        end_s=end / rate_hz,
        frequency_hz=abs(mean_hz),
        wander_hz=float(np.average(abs(hz - mean_hz), weights=weights[1:])),
        amplitude=math.exp(line[0]),
        growth_per_s=growth,
        growth_error_per_s=math.sqrt((1 / clarity + misfit**2) / variance),
        clarity=clarity,
        began_abruptly=False,
    )
    return mode, misfit


def _energy(wave: Complexes) -> float:
    return float(np.vdot(wave, wave).real)
