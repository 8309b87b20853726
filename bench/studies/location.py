"""Location: the experiments of the 2020 paper and of thesis chapters 3 and 4, by both methods."""

import numpy as np

from bench.studies import location_paper, location_thesis, no_model
from bench.studies.table import StudyTable


def run(seed: int, quick: bool) -> list[StudyTable]:
    experiments = (
        location_paper.three_places,
        location_paper.wrong_data,
        location_thesis.scenarios,
        location_thesis.wrong_lines,
        location_thesis.wrong_loads,
        location_thesis.noise_and_harmonics,
        location_thesis.other_kinds,
        no_model.learnt_lines,
    )
    return [
        experiment(np.random.default_rng([seed, number]), quick)
        for number, experiment in enumerate(experiments)
    ]
