"""Power quality as streaming stages: steady values, voltage events, resonance and modes."""
