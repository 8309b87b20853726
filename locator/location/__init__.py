"""From the reports of one event to its place. Pure maths, no I/O."""
