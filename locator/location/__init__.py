"""Fault and event location: from the sensors' reports of one event to its place. It does no I/O.

`engine` takes the reports and chooses a method. `observation` unpacks each report, `sensor_checks`
drops dead or miswired channels, and `sensors` picks the reports that can be used. `zone` finds the
part of the feeder that those sensors observe, `circuit` builds its equations, and `metering`
relates them to the channels. `load_flow` estimates the pre-event state, from which `clocks`
corrects timing errors.

`diagnosis` says what happened. One of three methods then locates the event: `fit` (the default),
`sweep` (the published forward and backward sweep), or `model_free` (for a feeder with no impedance
model). On a transmission line, `lines` adds the fault's own phasors.

The default method weighs every point of a `grid` along the lines. `posterior` joins the fit with
the `fault_law`, in each of the feeder's `states`, whose circuits `circuits` keeps and `reduction`
makes small. `event_path` finds the sensors that the event's current passed, `source` the impedance
behind them, and `blown_fuse` and `broken_conductor` what lost load and lost voltage say.
`learning` brings in earlier events, and `stretches` turns the probabilities into a patrol.

`size` and `places` fill in the result, whose types are in `answer`, and `description` puts it into
words. `coverage` needs no event: it lists a feeder's blind spots and advises where to add a sensor.
"""
