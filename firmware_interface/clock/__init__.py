"""From PPS pulses and NMEA sentences to the UTC of every sample. Nothing here does I/O.

`nmea` parses the receiver's sentences, and `arrivals` maps the host's time stamps to the ADC's
clock. `fit` fits that clock to the pulses, `labels` decides which UTC second each pulse begins, and
`keeper` combines them into a time with an error bound.
"""
