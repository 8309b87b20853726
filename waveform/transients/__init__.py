"""From the waveform round an onset to the quantities that classify and locate an event.

`period` measures the steady wave's period, and `superimposed` subtracts that wave to leave what the
event added. For the report, `laplace` reduces the result to Laplace phasors, `modal` to modal
phasors by the matrix pencil in `pencil`, and `coarse_cycles` to three resampled cycles. `lissajous`
draws voltage against current, and has the similarity index that detects events.
"""
