"""Oscillation modes of a phasor-rate signal, after Philip, Jung and Onen (2024)."""
