"""Decimating FIR filters."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from waveform.arrays import Floats

_ATTENUATION_DB = 70.0


def lowpass(pass_edge: float, stop_edge: float) -> Floats:
    """Kaiser's design, flat to 0.05 %. The edges are in cycles a sample."""
    order = (_ATTENUATION_DB - 7.95) / (2.285 * 2 * np.pi * (stop_edge - pass_edge))
    half = math.ceil(order / 2)
    window = np.kaiser(2 * half + 1, 0.1102 * (_ATTENUATION_DB - 8.7))
    taps: Floats = window * np.sinc((pass_edge + stop_edge) * np.arange(-half, half + 1))
    return taps / float(taps.sum())


def decimate(rows: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    """Correlate each row with the taps at every `step`th place where they fit whole."""
    filtered: np.ndarray = np.vecdot(taps, spans(np.asarray(rows, taps.dtype), len(taps), step))
    return filtered


def spans(values: np.ndarray, length: int, step: int) -> np.ndarray:
    """A view of overlapping spans along the last axis; `sliding_window_view` at less cost."""
    *outer, stride = values.strides
    count = (values.shape[-1] - length) // step + 1
    return as_strided(values, (*values.shape[:-1], count, length), (*outer, step * stride, stride))
