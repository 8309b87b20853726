"""Benchmarks of speed, memory and endurance. `wavegate benchmark NAME` calls that module's `run`.

`simulator`, `files` and `analyze` time the offline tools. `clock`, `pipeline`, `classifier`,
`service` and `day` measure a gateway, with the workload in `speed`. `location`, `sweep` and
`console` measure the locator, the last on events that `history` makes up. `soak` and `fleet` run
the whole system while its processes are killed.
"""
