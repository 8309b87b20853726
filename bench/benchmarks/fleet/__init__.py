"""A fleet on one machine: simulated gateways, and the real servers and locators."""

from bench.benchmarks.fleet.benchmark import run

__all__ = ["run"]
