"""The cases that the studies run, and their scoring.

For location, `location` makes reports and wrong feeder data, `field` adds random events and bad
sensors, `pole_lines` makes lines with no impedance model, and `location_scores` counts the right
answers. For places in metres, `utility_feeders` draws feeders, `troubles` draws and observes their
faults, and `stretches` scores the answers. For power quality, `formulas` makes signals with known
values, and `quality` runs the gateway's stages on them.
"""
