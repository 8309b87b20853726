"""Getting findings to the locator, and keeping event records, without holding up the samples.

Each finding first passes `rate_limit`. `recorder` saves the waveform of a report as COMTRADE, and
sends it when the locator requests it. `uplink` stores each finding in the outbox, and sends it when
`send_window` says so, until it is acknowledged. The locator's requests for reports and excerpts
come in through `uplink`, and wait in `requests` until the pipeline answers them. An excerpt that
the ring buffer no longer holds is cut from the `recorder`'s file.
"""
