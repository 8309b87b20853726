"""Location by a forward and a backward sweep at the event's mode: chapter 3 of the thesis."""
