"""Faults on a line: a chain of sections with a recorder at one end or at both.

`route` says whether a feeder is such a line, and holds its long-line equations. `phasors` takes the
fault's own phasors from each end's samples, in the window where they are cleanest. `ends` checks
each end's wiring and the fault's direction, and `loops` finds the faulted phases. `evidence` weighs
every place along the line against the errors that `errors` lists, and `method` makes the answer.
`relays` gives the textbook formulas beside it, on any feeder.
"""
