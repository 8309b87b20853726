"""The outbox: store and forward for findings, until the locator has committed them.

`entry` encodes a finding with an id, a priority and a checksum. `store` is the outbox that the
uplink uses. It keeps the entries in a `table`, which is one SQLite database of limited size. While
the disk fails it uses a second table in memory, and it salvages the entries of a damaged file.
"""
