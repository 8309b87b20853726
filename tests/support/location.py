"""Simulated events, and ways to spoil their reports."""

from functools import cache

import numpy as np

from bench.emt.conditions import Conditions
from bench.frontend import FrontEnd
from bench.records import ONSET_NS
from bench.studies.trials.location import reports_at_onset, simulate_briefly
from bench.studies.trials.stretches import score_place
from bench.studies.trials.troubles import FeederScenario, observe
from locator.feeder.model import Feeder, Line, Load, Sensor
from locator.location.engine import EventLocator
from waveform.timebase import NS_PER_S

#  1 - 2 - 3 - 4 - 5 - 6     sensors at 1, 6 and 8
#      |       |
#      7 - 8   9 - 10
FORK = Feeder(
    name="fork",
    frequency_hz=50.0,
    voltage_kv=11.0,
    sensors=(
        Sensor("head", "1", ("1", "2")),
        Sensor("far", "6", ("5", "6")),
        Sensor("side", "8", ("7", "8")),
    ),
    lines=tuple(
        Line(str(near), str(far), 0.3 + 0.03 * far, 0.5, 0.8, 1.7, length_m=1500.0)
        for far, near in enumerate((1, 2, 3, 4, 5, 2, 7, 4, 9), start=2)
    ),
    loads=tuple(Load(str(bus), 200.0, 70.0) for bus in range(2, 11)),
)

simulated = cache(simulate_briefly)


def reports_of(event, feeder=FORK, conditions=None, front_end=None, seed=0):
    simulation = simulated(feeder, event, conditions or Conditions())
    front_end = front_end or FrontEnd(snr_db=60, samples_per_cycle=128)
    return reports_at_onset(simulation, event.kind, front_end, np.random.default_rng(seed))


def listed(answer):
    return [candidate.bus for candidate in answer.candidates]


def uses(answer):
    """What became of each sensor that was not simply used."""
    return {part.id: part.use for part in answer.sensors if part.use != "used"}


def observed(event, feeder=FORK, day=0, **troubles):
    """The reports and excerpts of the gateways' real pipelines."""
    scenario = FeederScenario(feeder, event, **troubles)
    return observe(scenario, np.random.default_rng(day), ONSET_NS + day * 86_400 * NS_PER_S)


def placed(event, feeder=FORK, locator=None, **troubles):
    """The answer, and how far it is from the truth."""
    answer = (locator or EventLocator(feeder)).locate(*observed(event, feeder, **troubles))
    return answer, score_place(feeder, event, answer)
