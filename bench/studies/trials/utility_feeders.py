"""Random feeders as utilities have them: few sensors, one-phase laterals, banks and switches."""

from itertools import pairwise
from typing import cast

import numpy as np
from msgspec.structs import replace

from bench.feeders import log_uniform
from locator.feeder.model import (
    Capacitor,
    Feeder,
    Line,
    Load,
    Matrix,
    Phases,
    Sensor,
    Tie,
    phase_indices,
)
from waveform.arrays import Complexes, Floats

_VOLTAGES_KV = (11.0, 12.47, 13.8, 20.0, 24.9)
_MU_0, _EPSILON_0 = 4e-7 * np.pi, 8.854e-12
_RADIUS_M, _GMR_M = 0.008, 0.006  # of a conductor of about 150 mm²
_NEUTRAL_OHM_PER_KM = 0.6


def utility_feeder(rng: np.random.Generator, sensors: int, cable_share: float = 0.0) -> Feeder:
    """A trunk t1, t2, ..., a branch b1, b2, ..., and laterals such as l2_1, which have no sensor.

    The sensors are the first so many of `head`, `trunk_end`, `branch_end` and `middle`. The trunk
    has two closed switches, and a tie past the second. An open line joins the branch to the trunk.
    """
    voltage_kv, frequency_hz = float(rng.choice(_VOLTAGES_KV)), float(rng.choice([50.0, 60.0]))
    spans = _Spans(rng, frequency_hz, cable_share)
    trunk = ["sub", *(f"t{number}" for number in range(1, rng.integers(10, 14)))]
    branch = [trunk[rng.integers(2, 4)], *(f"b{number}" for number in range(1, rng.integers(4, 7)))]
    lines = spans.along(trunk, "abc", rng.uniform(0.15, 0.35))
    for index in (4, len(trunk) - 3):
        lines[index] = replace(lines[index], switch="closed")
    lines += spans.along(branch, "abc", rng.uniform(0.3, 0.6))
    roots = rng.choice(trunk[1:-1] + branch[1:-1], rng.integers(2, 5), replace=False).tolist()
    for number, root in enumerate(roots, start=1):
        lateral = [root, *(f"l{number}_{span}" for span in range(1, rng.integers(3, 5)))]
        phases = cast(Phases, str(rng.choice(["a", "b", "c", "abc"])))
        lines += spans.along(lateral, phases, rng.uniform(0.5, 1.1))
    [spare] = spans.along([branch[-2], trunk[6]], "abc", 0.4)

    total_kw = voltage_kv * rng.uniform(100, 250)
    shares = rng.dirichlet([len(line.phases) * 2.0 for line in lines]).tolist()
    loads = (
        Load(line.to_bus, total_kw * share, total_kw * share * rng.uniform(0.25, 0.5), line.phases)
        for line, share in zip(lines, shares, strict=True)
    )
    banks = rng.choice(trunk[3:], rng.integers(1, 3), replace=False).tolist()
    all_sensors = (
        Sensor("head", "sub", ("sub", "t1")),
        Sensor("trunk_end", trunk[-1], (trunk[-2], trunk[-1])),
        Sensor("branch_end", branch[-1], (branch[-2], branch[-1])),
        Sensor("middle", "t6", ("t5", "t6")),
    )
    return Feeder(
        name="utility",
        frequency_hz=frequency_hz,
        voltage_kv=voltage_kv,
        sensors=all_sensors[:sensors],
        lines=(*lines, replace(spare, switch="open")),
        loads=tuple(loads),
        capacitors=tuple(Capacitor(bus, total_kw * rng.uniform(0.1, 0.2)) for bus in banks),
        ties=(Tie(trunk[-2]),),
    )


class _Spans:
    """Draws the lines of one feeder, whose poles all look alike."""

    def __init__(self, rng: np.random.Generator, frequency_hz: float, cable_share: float) -> None:
        self._rng, self._frequency_hz, self._cable_share = rng, frequency_hz, cable_share
        self._usual_m = rng.uniform(500, 1000)
        arm_m = rng.uniform(0.7, 1.3)
        # Across and up, as a complex number: the phases on a cross-arm, and the neutral below.
        self._conductors_m = np.array([-arm_m + 9j, -0.3 * arm_m + 9j, arm_m + 9j, 0.2 + 7.6j])
        self._earth_ohm_m = log_uniform(rng, 30, 1000)

    def along(self, buses: list[str], phases: Phases, ohm_per_km: float) -> list[Line]:
        lines = []
        for near, far in pairwise(buses):
            length_m = round(self._usual_m * self._rng.uniform(0.5, 1.5), 0)
            kind = self._cable if self._rng.random() < self._cable_share else self._overhead
            ohm, nf = (length_m / 1e3 * per_km for per_km in kind(phases, ohm_per_km))
            r_ohm, x_ohm, c_nf = map(_as_matrix, (ohm.real, ohm.imag, nf.real))
            lines.append(Line(near, far, r_ohm, x_ohm, c_nf=c_nf, phases=phases, length_m=length_m))
        return lines

    def _overhead(self, phases: Phases, ohm_per_km: float) -> tuple[Complexes, Floats]:
        """Ohms and nanofarads a kilometre, by Carson's equations with the neutral reduced out."""
        at, count = self._conductors_m[[*phase_indices(phases), 3]], len(phases)
        omega, own = 2 * np.pi * self._frequency_hz, np.eye(count + 1)
        apart_m = abs(at[:, None] - at)
        return_m = 658.5 * np.sqrt(self._earth_ohm_m / self._frequency_hz)
        loops = np.log(return_m / (apart_m + _GMR_M * own))
        ohm: Complexes = 1e3 * omega * _MU_0 * (1 / 8 + 1j * loops / (2 * np.pi))
        ohm += np.diag([ohm_per_km] * count + [_NEUTRAL_OHM_PER_KM])
        potentials = np.log(abs(at[:, None] - at.conj()) / (apart_m + _RADIUS_M * own))
        nf = 1e12 * 2 * np.pi * _EPSILON_0 * np.linalg.inv(potentials)
        reduced = np.linalg.inv(np.linalg.inv(ohm)[:count, :count])
        return reduced.astype(complex), nf[:count, :count]

    def _cable(self, phases: Phases, ohm_per_km: float) -> tuple[Complexes, Floats]:
        """Single cores with screens earthed at both ends, which return much of the current."""
        own = np.eye(len(phases))
        return complex(ohm_per_km, 0.13) * own + complex(0.25, 0.08), 280.0 * own


def _as_matrix(values: Floats) -> Matrix:
    return tuple(map(tuple, ((values + values.T) / 2).tolist()))
