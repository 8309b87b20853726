"""What passes between gateways and the locator over MQTT.

`findings` defines the power-quality findings and `health` the heartbeat. `messages` wraps these and
event reports for the wire, with the locator's requests and acknowledgements. `topics` names where
each is published, and `mqtt` is the client that both services use.
"""
