"""RMS values and phasors of the fundamental, and the description of voltage events.

`cycle_rms` gives the half-cycle RMS that detects sags and swells. `cycles` gives one phasor a
cycle, `estimators` tracks them from sample to sample, and `components` derives symmetrical
components and frequency from them. `sags` gives a sag's type and direction, and `itic` places it on
the ITIC curve.
"""
