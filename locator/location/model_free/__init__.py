"""Location on a feeder with no lines, which learns its impedances from events."""
