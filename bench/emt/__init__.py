"""A three-phase electromagnetic-transient simulator for radial feeders."""
