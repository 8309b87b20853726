"""The description of a feeder: its lines, loads and sensors.

`files` reads a feeder file into the types of `model`; `opendss` and `opendss_branches` build the
same types from an OpenDSS circuit. `tree` works out the radial topology. `validation` lists the
errors that prevent the feeder's use, and warns of likely mistakes.
"""
