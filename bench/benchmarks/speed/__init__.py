"""What the speed and memory benchmarks share: their signal, and the loops that are timed."""
