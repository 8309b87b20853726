"""Location by a weighted least-squares fit of Laplace phasors to the feeder's circuit.

`method` is the entry point. `measurement_model` relates an event's place and current to the
channels, and `readings` puts the measured phasors on one time origin. `coarse_search` scans every
observable branch. `error_model` lists the errors of the lines, loads and sensors, `covariance`
estimates their sizes, and `weights` refines the place with them. `solution` iterates these steps,
and `bad_data` repeats them with a suspect sensor corrected or left out. `likelihood` turns the
misfits into the odds of each place, and `doubt` widens them where the fit is strained. `line_error`
and `findings` say what else a solution shows.
"""
