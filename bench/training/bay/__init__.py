"""One substation bay as a lumped circuit, whose events are formulas.

A case costs a small part of a feeder simulation, so these give the training set its variety.
`circuit` has the source, the load and the breaker. `faults`, `switching` and `disturbances` change
its waves and say what they did. `recorder` samples them as relays and fault recorders do, and
`catalogue` draws a labelled record.
"""
