"""The whole system on a simulated feeder: converters, gateways, broker and locator."""
