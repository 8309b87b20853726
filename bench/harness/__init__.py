"""Real processes on loopback, for the demo, the benchmarks and the tests.

`gateway_process` runs a gateway, `mosquitto` the broker that it publishes to, and `postgres` a
temporary database for the locator.
"""
