"""A simulated ADC and GPS receiver, behind the interfaces of the real ones.

`conditions` sets the crystal's drift and the faults to inject. `sampling` turns a signal into ADC
counts, `gps` makes the NMEA sentences, and `microcontroller` packs both into frames. `adc` serves
those frames on the pseudo-terminal that `port` provides.
"""
