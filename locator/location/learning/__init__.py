"""What the fit learns from one event for the next, on a feeder with an impedance model.

`history` keeps what each recent event showed, and gives the median of it, so that one bad event
changes little. From that come each sensor's source impedance, and its ratio and phase errors, which
`sensor_errors` measures. `repeats` pools the strikes of an incipient fault, and `confirmations`
corrects a place by what crews found near it.
"""
