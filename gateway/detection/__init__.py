"""Finding events in a stream: a trigger sees change, and a tracker makes events of it."""
