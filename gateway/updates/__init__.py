"""Signed over-the-air (OTA) updates. docs/updates.md tells how the parts fit.

`publishing` writes a repository in the `formats` that both sides share. On a gateway, `updater`
reads its `settings`, and has `client` verify the repository and download the release. `staging`
fills the spare one of two `slots`, with a virtual environment from `wheels`. `launcher` starts the
gateway from that slot, with the release's settings as an `overlay`. If the release passes its
`trial`, one write of the `ledger` makes the switch. `errors` tells a bad release from a passing
obstacle.

The launcher and the updater outlive many releases, and must work when a release does not. So they
import little, and read only what they need of the files that a gateway reads or writes.
"""
