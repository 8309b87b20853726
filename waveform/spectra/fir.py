"""The design of FIR filters."""

import math

import numpy as np

from waveform.arrays import Floats

_ATTENUATION_DB = 70.0  # gives a ripple of 0.03 %; more needs a longer filter


def lowpass(pass_edge: float, stop_edge: float) -> Floats:
    """Kaiser's design, flat to 0.05 %. The edges are in cycles a sample."""
    order = (_ATTENUATION_DB - 7.95) / (2.285 * 2 * np.pi * (stop_edge - pass_edge))
    half = math.ceil(order / 2)
    window = np.kaiser(2 * half + 1, 0.1102 * (_ATTENUATION_DB - 8.7))
    taps: Floats = window * np.sinc((pass_edge + stop_edge) * np.arange(-half, half + 1))
    return taps / float(taps.sum())
