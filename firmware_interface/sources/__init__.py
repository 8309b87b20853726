"""The devices that samples, PPS pulses and NMEA sentences are read from.

`device` defines their interface and the thread that keeps each open. Samples come from
`microcontroller`, over `serial_port` or `spi`; from `iio`, whose scans `scan_indices` numbers; or
from a record, by `replay`. `gps` reads a receiver that is wired to the host.
"""
