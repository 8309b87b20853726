"""The description of a feeder: its lines, switches, loads and sensors.

`files` reads a feeder file into the types of `model`, and `units` turns its line data into ohms.
`opendss` and `opendss_branches` build the same types from an OpenDSS circuit. `tree` works out the
usual, radial topology. `validation` lists the errors that prevent the feeder's use, and warns of
likely mistakes.
"""
