"""Events and alarms for other programs.

`notices` builds the JSON. `mqtt` queues each notice in the database for every channel, and
publishes it on the broker. `webhook` posts the same notices to a URL.
"""
