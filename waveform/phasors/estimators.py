"""Phasors by a Kalman filter or the analytic signal, after Amirat, Oubrahim and Benbouzid (2015).

The Kalman filter's state holds one rotating phasor for each harmonic. Its gain does not depend on
the samples and soon settles, so it runs as one convolution with its settled impulse response.

The analytic signal comes from a mask on the spectrum. The paper's mask (23) keeps every positive
frequency, so harmonics ripple the result, and its sharp edge at 0 Hz makes each step ring for many
cycles. Here the mask falls smoothly to nothing at 0 Hz and at the second harmonic.
"""

from functools import lru_cache

import numpy as np

from waveform.arrays import Complexes, Floats

SETTLING_CYCLES = 1.25  # the Kalman filter's, after a step
_HIGHEST_HARMONIC = 13  # covers the usual strong harmonics; each adds two states
# A cycle's wander of the state, against the noise averaged over a cycle. Higher settles sooner but
# passes more noise.
_PROCESS_NOISE = 10.0
_MEMORY_CYCLES = 4  # of the impulse response that are kept; it has died away by then
_FLAT_WITHIN = 0.05  # of the fundamental, so that an off-nominal frequency keeps its amplitude


def kalman_phasors(rows: Floats, rate_hz: float, frequency_hz: float) -> Complexes:
    """The fundamental's peak phasor at each sample, against a cosine that peaks at the first."""
    response = _impulse_response(round(rate_hz / frequency_hz, 2))
    count = rows.shape[1]
    length = 1 << (count + len(response)).bit_length()
    turning = np.fft.ifft(np.fft.fft(rows, length) * np.fft.fft(response, length))[:, :count]
    phasors: Complexes = turning * np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(count))
    return phasors


@lru_cache(maxsize=8)
def _impulse_response(samples_per_cycle: float) -> Complexes:
    highest = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.5))
    harmonics = np.arange(-highest, highest + 1)
    turns = np.exp(2j * np.pi * harmonics / samples_per_cycle)
    covariance = _settled_covariance(turns, (_PROCESS_NOISE / samples_per_cycle) ** 2)
    gain = covariance.sum(axis=1) / (covariance.sum() + 1)

    # The correction is added; (12) in the paper has the wrong sign in its turn of the state.
    advance = np.diag(turns) - np.outer(gain, turns)
    states = gain[:, None]
    while states.shape[1] < _MEMORY_CYCLES * samples_per_cycle:
        states = np.hstack([states, advance @ states])
        advance = advance @ advance
    response: Complexes = 2 * states[highest + 1]
    return response


def _settled_covariance(turns: Complexes, wander: float) -> Complexes:
    """Solve the Riccati equation by doubling: each pass covers twice as many samples."""
    identity = np.eye(len(turns), dtype=complex)
    transition = np.diag(turns.conj())
    information = np.ones_like(identity)
    covariance: np.ndarray = wander * identity
    for _ in range(14):
        blend = np.linalg.inv(identity + information @ covariance)
        covariance, information, transition = (
            covariance + transition.conj().T @ covariance @ blend @ transition,
            information + transition @ blend @ information @ transition.conj().T,
            transition @ blend @ transition,
        )
    return covariance


def hilbert_phasors(rows: Floats, rate_hz: float, frequency_hz: float) -> Complexes:
    """The fundamental's peak phasor at each sample, against a cosine that peaks at the first.

    It looks both ways in time: values within two cycles of either end, or of a step, are blurred.
    """
    count = rows.shape[1]
    length = 1 << (count + round(8 * rate_hz / frequency_hz)).bit_length()
    distance = abs(np.fft.fftfreq(length, 1 / rate_hz) / frequency_hz - 1)
    fall = np.clip((distance - _FLAT_WITHIN) / (1 - _FLAT_WITHIN), 0, 1)
    mask = 2 * (1 - fall + np.sin(2 * np.pi * fall) / (2 * np.pi))
    analytic = np.fft.ifft(np.fft.fft(rows, length) * mask)[:, :count]
    phasors: Complexes = analytic * np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(count))
    return phasors
