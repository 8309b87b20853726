"""A line with four e-field sensors, and faults on it."""

from dataclasses import replace
from functools import cache

import numpy as np

from bench.emt.conditions import Conditions
from bench.emt.faults import PermanentFault
from bench.frontend import EField, FrontEnd
from bench.records import ONSET_NS
from bench.studies.trials.pole_lines import PoleLine
from locator.feeder.model import Load
from waveform.timebase import NS_PER_S


def _conductor(r_ohm_per_km, x_ohm_per_km):
    return np.array([r_ohm_per_km * np.eye(3) + 0.08, x_ohm_per_km * np.eye(3) + 0.25]) / 1e3


LINE = PoleLine(
    voltage_kv=20.0,
    frequency_hz=50.0,
    spacing_m=50.0,
    sensor_poles=(1, 81, 181, 241),
    ohms_per_m={1: _conductor(0.2, 0.36), 81: _conductor(0.3, 0.39), 181: _conductor(0.45, 0.42)},
    loads=tuple(Load(str(pole), 400.0, 130.0) for pole in range(21, 292, 45)),
    front_ends={
        name: FrontEnd(samples_per_cycle=130, snr_db=60, efield=EField()) for name in "wxyz"
    },
    conditions=Conditions(),
)


@cache
def fault_at(pole, phases="a", ohm=5.0, second=0, reversed_at=None):
    """The gateways' reports. Events that are learnt from need seconds of their own."""
    line = LINE
    if reversed_at:
        turned = replace(LINE.front_ends[reversed_at], gains=(1, 1, 1, -1, -1, -1))
        line = replace(LINE, front_ends=LINE.front_ends | {reversed_at: turned})
    fault = PermanentFault(bus=str(pole), phases=phases, ohm=ohm)
    return line.reports(fault, ONSET_NS + second * NS_PER_S, np.random.default_rng(pole))


def training_events():
    """A fault on each phase, beyond the last sensor."""
    return [fault_at(260 + 5 * n, phase, second=1 + n) for n, phase in enumerate("abc")]
