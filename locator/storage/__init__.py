"""What the locator keeps, in SQLite or PostgreSQL. All SQL that writes is in this package.

`store` opens a `database` through `sqlite` or `postgres`, and migrates its `schema`. `leases`
shares the `feeders` among running locators. Incoming messages go to `reports`, `excerpts`,
`findings`, `gateways` and `waveforms`. An event waits in `pending`, `triggers` chooses the reports
to use, and the answer goes to `events`, with a notice in `announcements`; `alarms` knows which
broken conductors have been announced. The console reads through `search` and keeps its logins in
`operators`. `retention` deletes what is old.
"""
