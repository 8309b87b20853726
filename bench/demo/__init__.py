"""The whole system on a simulated feeder.

`script` schedules the events on the `feeder`, and makes each sensor's signal. `rig` plays the
signals through simulated ADCs into real gateways and a locator. `show` compares what the locator
found with what was injected.
"""
