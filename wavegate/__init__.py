"""Waveform events at the edge, located at the centre."""
