"""The soak: real gateways, broker and locator, killed at random while events go on."""

from bench.benchmarks.soak.benchmark import run

__all__ = ["run"]
