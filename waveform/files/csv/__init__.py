"""Waveforms and phasor series in delimited text.

`cells` splits lines and parses numbers, `tables` detects the dialect and streams the rows, and
`reader` finds the time column and the signals. `series` reads phasor-rate signals whole.
"""
