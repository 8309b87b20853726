"""The description of a feeder: its lines, loads and sensors."""
