"""The service beside the sensor that turns samples into findings and delivers them.

`config` reads its file, whose pipeline part is in `settings`. `service` locks the folder of
`state`, reads blocks from the ADC, and feeds them to `pipeline`, which runs `detection` and
`quality`. `delivery` stores the findings in the `outbox` and forwards them to the locator, while
`health` sends heartbeats. Each thread that does such I/O is a `worker`.

`offline` runs the same pipeline on records, `commissioning` sets a gateway up and checks it, and
`updates` installs signed releases over the air.
"""
