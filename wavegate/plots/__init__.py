"""What `--plot` shows of each command's results. `locator.plotting` draws it.

`analysis` lays out an analysed record, with `event_markers` for its events. `location` lays out a
located event, and `modes` the oscillation modes of a PMU's file.
"""
