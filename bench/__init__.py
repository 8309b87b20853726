"""The lab: simulated feeders and devices, the demo, training sets, studies and benchmarks."""
