"""RMS values and phasors of the fundamental, and the description of voltage events.

`cycle_rms` gives the half-cycle RMS that detects sags and swells. `estimators` tracks phasors
through the event, and `components` derives symmetrical components and frequency from them. `sags`
gives a sag's type and direction, and `itic` places it on the ITIC curve.
"""
