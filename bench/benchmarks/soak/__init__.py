"""The soak test: real gateways, broker and locator, killed at random while events go on.

`faults` makes the signal, `site` starts the processes, and `trial` kills and restarts them. `audit`
compares the outboxes with the database, and `benchmark` reports the result.
"""

from bench.benchmarks.soak.benchmark import run

__all__ = ["run"]
