"""What the speed and memory benchmarks share.

`signal` makes the samples, and `workload` stores them as frames. `ours` times the gateway's
pipeline on them, and `baseline` times pqopen-lib.
"""
