"""The locator's recurring work.

`loop` runs every step in turn, from receiving messages to publishing results. `locating` locates
the events that are due and stores the answers, with the `engines` that it keeps for the feeders.
`alarms` announces broken conductors. `housekeeping` applies retention, expires old requests and
refreshes the gauges.
"""
