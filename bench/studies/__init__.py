"""Studies of accuracy, many of them published experiments repeated beside their figures.

A study draws its cases from `trials` and returns its results in the form that `table` defines.
`detection`, `classification` and `other_disturbances` cover events at the gateway; `phasors`,
`resonance` and `modes` cover power quality and oscillations. `location` runs `location_paper`,
`location_thesis` and `no_model`, and `feeders` tests location in field conditions. `lines`
tests it on transmission lines, beside a relay's formulas.
"""
