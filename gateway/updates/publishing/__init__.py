"""The release server's side of updates.

`releases` gathers the parts of a release, offers it to the canaries, and promotes or withdraws it.
`repository` writes each change as TUF metadata for a static web server, and signs it with the
private keys that `keys` stores.
"""
