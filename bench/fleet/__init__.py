"""A fleet on one machine: simulated gateways, and the real servers and locators."""
