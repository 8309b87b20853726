"""Oscillation modes of a phasor-rate signal, after Philip, Jung and Onen (2024).

`search` cuts a signal into windows, `cleaning` removes trends, steps and spikes, and `welch` skips
windows with no spectral peak. `pursuit` extracts damped sinusoids one at a time: `bursts` finds
each, `wavelets` isolates it and `yoshida` estimates its pole. `envelopes` turns the sinusoids into
the modes defined in `mode`, and `episodes` joins those across windows.
"""
