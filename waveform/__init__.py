"""The words all parts share: time, blocks, records, messages, file formats and signal maths."""
