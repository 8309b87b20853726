"""Spectral tools for detecting oscillations.

`fir` designs the low-pass filters for decimation. `sliding_dft` watches for sidebands of the
fundamental, and `hann` interpolates their peaks. `tones` confirms them as steady tones, with the
least-squares fit of damped sinusoids in `damped`.
"""
