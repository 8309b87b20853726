"""Power quality, measured in stages as the samples arrive.

`monitor` appends each block to the shared `streams`, and runs each stage when it is due, with the
limits in `settings`. `voltage_events` finds sags, swells and interruptions: `voltage_reference`
says what 1 pu is, and `excursions` applies the thresholds. `steady_meter` measures windows of 10 or
12 cycles, `steady_values` holds the results, and `steady` sums them up for each interval.
`resonance` finds sub- and super-synchronous oscillations in the waveform, and `modes` finds slower
oscillation modes in the phasors.
"""
