"""Event detection in a stream of samples.

`detector` stores each block in the `ring_buffer` and runs the trigger that `settings` names:
`change`, which compares each cycle with the one before, or `similarity`, the published Lissajous
index. `bursts` groups the positions at which the trigger fired. `tracker` turns bursts into events
and cuts a window for each. It drops those that `fluctuating_load` recognises, and gets the duration
and phases of the rest from `extent`.

`sequence` follows the line through an event's stages, from a relay's `readings` and any breaker's
`contacts`. `naming` gives the category, outcome and steps, with `open_conductor`, and `following`
tells each change in them. `arcing` is the slow detector, and `high_impedance` makes one event of
what it and the trigger see of a fault.
"""
