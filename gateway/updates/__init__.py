"""Signed remote updates. docs/updates.md tells how the parts fit.

The launcher and the updater outlive many releases, and must work when a release does not. So they
import little, and read only what they need of the files that a gateway reads or writes.
"""
