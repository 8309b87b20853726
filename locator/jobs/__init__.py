"""The locator's recurring work.

`loop` runs every step in turn, from receiving messages to publishing results. `locating` locates
the events that are due and stores the answers. `housekeeping` applies retention, expires old
requests and refreshes the gauges.
"""
