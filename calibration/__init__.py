"""From sensor readings to true volts and amps, and the checks of an installation.

`channels` reads the calibration file. `calibrator` applies its gains, offsets and coupling to each
block, removes each channel's delay with `delay`, and converts e-field to voltage with `efield`.

At commissioning, `levels` measures each channel's phasor and noise, `wiring` checks phase order and
CT polarity and returns the results defined in `checks`, and `fitting` finds a calibration against a
reference.
"""
