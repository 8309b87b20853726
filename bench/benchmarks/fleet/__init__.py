"""A fleet on one machine: simulated gateways, and the real servers and locators.

`trial` injects events into `gateways`, which report to the processes that `centre` starts.
`benchmark` runs the load stages and reports the result.
"""

from bench.benchmarks.fleet.benchmark import run

__all__ = ["run"]
