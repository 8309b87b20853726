"""Reading a simulation's true waveforms."""

import numpy as np


def middles_s(run):
    """The middle of each step, from the onset."""
    return (np.arange(next(iter(run.superimposed.values())).shape[1]) + 0.5) * run.step_s


def totals(run, sensor):
    angles = 2 * np.pi * run.frequency_hz * np.outer(run.orders, run.onset_s + middles_s(run))
    return (run.steady[sensor] @ np.exp(1j * angles)).real + run.superimposed[sensor]


def last_phasors(run, sensor):
    last = slice(-run.steps_per_cycle, None)
    turn = np.exp(-2j * np.pi * run.frequency_hz * (run.onset_s + middles_s(run)[last]))
    return totals(run, sensor)[:, last] @ turn * 2 / run.steps_per_cycle
