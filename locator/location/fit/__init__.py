"""Location by a weighted fit of Laplace phasors to the feeder's circuit."""
