"""Phasors of the fundamental, and what they say about a sag."""
