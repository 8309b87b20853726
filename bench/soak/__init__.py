"""The soak: real gateways, broker and locator, killed at random while events go on."""
