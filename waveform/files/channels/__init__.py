"""Choosing which of a record's channels to analyse.

`naming` tells each channel's quantity and phase from its name and unit, and `phase_sets` groups the
channels into three-phase sets. `activity` measures which are live, and `bays` pairs currents with
voltages and picks the most active bay. `choice` lets the user override any of this.
`breaker` reads the position of that bay's breaker from the status channels.
"""
