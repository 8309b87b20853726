"""Faults on a transmission line between two sources, simulated in the frequency domain.

`towers` gives a line's impedance at any frequency from the places of its conductors. `simulation`
puts it between two sources, strikes an arc and opens the breakers. `recorder` passes each end's
voltages and currents through instrument transformers into a relay's record.
"""
