"""The fault loop: which phases are faulted, and the voltage and current round them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.location.lines.phasors import FaultPhasors
from waveform.arrays import Complexes
from waveform.transients.inception import FORWARD

_PAIRS = ("bc", "ac", "ab")  # each leaves out the phase at its own position
_BALANCED = 0.2  # negative over positive sequence; two phases to earth give 0.3 or more
_ONE_PHASE = 0.3  # the healthy pair's change over the largest: 0 for one phase, 0.5 for two
_USUAL_LAG = np.exp(-0.8j)  # midway between a resistive fault and a bolted one
_DRIFT = 0.01  # of the steady wave, over a few cycles: the frequency is never quite known
_EARTHED = 0.1  # residual over phase current; lower would count CT mismatch as earth current


@dataclass(frozen=True)
class Loop:
    phases: str
    forward: Complexes  # a balanced set, in this network's order of phases

    @property
    def weights(self) -> Complexes:
        """What makes the loop's voltage of three phase voltages, and likewise its current."""
        if len(self.phases) == 3:
            return self.forward.conj() / 3
        weights = np.zeros(3, complex)
        weights[["abc".index(phase) for phase in self.phases]] = (1, -1)[: len(self.phases)]
        return weights

    @property
    def healthy(self) -> list[int]:
        return [number for number, phase in enumerate("abc") if phase not in self.phases]

    def negative_sequence(self, state: Complexes) -> Complexes:
        sets = state.reshape(2, 3)
        return np.outer(sets @ self.forward / 3, self.forward.conj()).ravel()

    def pure_fault(self, phasors: FaultPhasors) -> Complexes:
        """The part of the state that the fault alone drives, without its zero sequence."""
        during = phasors.during.values
        if phasors.before:
            sets = (during - phasors.before.values).reshape(2, 3)
            return np.asarray(sets - sets.mean(axis=1, keepdims=True)).ravel()
        if len(self.phases) == 3:
            return np.concatenate([np.zeros(3), during[3:]])
        return self.negative_sequence(during)


def faulted_loop(ends: Sequence[FaultPhasors]) -> Loop:
    """From the voltages or the currents that show the fault most clearly, at either end."""
    forward = phase_order(ends[0])
    sets = [(end, rows) for end in ends for rows in (slice(0, 3), slice(3, 6))]
    if changed := [(end, rows) for end, rows in sets if end.before]:
        end, rows = max(changed, key=lambda pair: _clarity(*pair))
        return Loop(_by_change(end.states[0, rows] - end.states[1, rows], forward), forward)
    end = max(ends, key=lambda end: abs(end.during.values[3:]).max())
    return Loop(_by_sequences(end.during.values, forward), forward)


def phase_order(end: FaultPhasors) -> Complexes:
    volts = end.states[:, :3]
    is_forward = abs(volts @ FORWARD.conj()).sum() >= abs(volts @ FORWARD).sum()
    return np.asarray(FORWARD if is_forward else FORWARD.conj())


def is_earthed(currents: Complexes) -> bool:
    return bool(abs(currents.sum()) > _EARTHED * abs(currents).max())


def _clarity(end: FaultPhasors, rows: slice) -> float:
    during, before = end.states[:, rows]
    doubt = np.linalg.norm(end.during.sigmas[rows]) + _DRIFT * np.linalg.norm(before)
    return float(np.std(during - before) / (doubt + 1e-9))


def _by_change(change: Complexes, forward: Complexes) -> str:
    """The change between two healthy phases is nothing, and between two faulted ones the most."""
    pairs = abs(np.roll(change, 1) - np.roll(change, -1))
    if abs(change @ forward) < _BALANCED * abs(change @ forward.conj()):
        return "abc"
    return (
        "abc"[pairs.argmin()] if pairs.min() < _ONE_PHASE * pairs.max() else _PAIRS[pairs.argmax()]
    )


def _by_sequences(state: Complexes, forward: Complexes) -> str:
    """With no wave from before the fault. The sequences are taken on each phase in turn."""
    volts, amps = state.reshape(2, 3)
    if abs(amps @ forward) < _BALANCED * abs(amps @ forward.conj()) or not volts.any():
        return "abc"
    negative_a = amps @ forward * forward.conj()
    # It lags the phase's voltage where that phase alone is faulted, and is reversed for the others.
    along = (negative_a * (volts @ forward.conj() * forward * _USUAL_LAG).conj()).real
    if not is_earthed(amps):
        return _PAIRS[along.argmin()]
    odd = (negative_a * amps.sum().conjugate()).real.argmax()
    return "abc"[odd] if along[odd] > 0 else _PAIRS[odd]
