"""Acquisition: from the ADC and the GPS receiver to timed blocks of samples.

`acquisition` opens the devices in `sources` that `config` names. A microcontroller is started by
`handshake`, and its bytes are decoded by `frames` and `frame_stream`. Every device yields the types
in `readings`, which `assembler` scales and gathers into blocks, with UTC from `clock`. `health`
holds the counters and problems.

`firmware` is the MicroPython program on the microcontroller, and `flashing` installs it.
"""
