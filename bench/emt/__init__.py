"""A three-phase electromagnetic-transient (EMT) simulator for feeders.

`simulation` is the entry point. `network` turns a feeder and its operating `conditions` into a
`circuit`, with `branches` for lines, regulators and transformers. An `event`, from `faults` or
`switching`, adds its own elements, at a bus or at one that `splitting` puts along a line. `run`
then carries out the event's switching sequence, while `statespace` steps the circuit through time
and `arcs` gives the conductance of any arc.
"""
