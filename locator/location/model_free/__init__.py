"""Location on a feeder with no impedance model, whose impedances are learnt from events.

`method` is the entry point. `sites` puts the sensors' phasors on one time and voltage scale, and
`bracket` finds the two sensors between which the event lies. `training_events` keeps past events,
from which `learning` estimates the impedance of each `section` between sensors. `span` gives the
voltage-drop equations, and `distance` solves them for the distance and its interval.
"""
