"""Whether the sensors are on the right phases and the right way round, from their phasors.

A current on another phase, or reversed, is turned by a multiple of 60 degrees. That cannot be told
from the load's own angle, except that the three phases carry like loads, at a usual power factor.
"""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from calibration.checks import Check
from calibration.levels import ChannelLevels
from waveform.arrays import Complexes
from waveform.signals import PHASES, Channel, Layout

_VOLTAGE_SPREAD_DEG = 15.0  # allows for sensor error, and is far below a wiring mistake's 60
# Of each phase's load angle from their mean; wider, as loads are unbalanced.
_LOAD_SPREAD_DEG = 20.0
_USUAL_LAG_DEG = (-25.0, 50.0)  # power factors from 0.91 leading to 0.64 lagging
_REVERSED_DEG = 120.0  # no change of power factor moves the load angle so far
_REVERSE = "Turn it round, or change the sign of its units_per_count."
_REWIRE = "Mend the wiring, or each channel's `phase` and the sign of its units_per_count."


class _Wiring(NamedTuple):
    """For each channel, the phase that it is really on, and -1 if it is reversed."""

    phases: tuple[int, ...]
    signs: tuple[int, ...]
    lag_deg: float  # of them all, when read so

    def mistakes(self, channels: list[Channel]) -> list[str]:
        moved = [
            f"{channel.name} is on phase {PHASES[phase].upper()}"
            for channel, phase in zip(channels, self.phases, strict=True)
            if PHASES[phase] != channel.phase
        ]
        signs = zip(channels, self.signs, strict=True)
        return moved + [f"{channel.name} is reversed" for channel, sign in signs if sign < 0]


def check_phase_order(layout: Layout, levels: ChannelLevels) -> Check:
    name = "phase order"
    rows = layout.rows("voltage", "efield") or layout.rows("current")
    channels = [layout.channels[row] for row in rows]
    if len(rows) < len(PHASES):
        return Check(name, "ok", "There are fewer than three phases to order.")
    if not levels.live[rows].all():
        return Check(name, "unsure", "It cannot be told until all three phases are live.")

    spread_deg = _LOAD_SPREAD_DEG if channels[0].quantity == "current" else _VOLTAGE_SPREAD_DEG
    # With nothing to compare them with, the first channel is taken to be on phase A.
    wirings = [w for w in _balanced(levels.phasors[rows], 1, spread_deg) if w.phases[0] == 0]
    if not wirings:
        angles = np.angle(levels.phasors[rows] / levels.phasors[rows[0]], deg=True)
        listed = ", ".join(
            f"{c.name} {angle:.0f}" for c, angle in zip(channels, angles, strict=True)
        )
        finding = f"The phases are not 120 degrees apart: {listed}."
        return Check(name, "fault", finding, "Check that no two sensors are on one conductor.")
    wiring = min(wirings, key=lambda wiring: wiring.signs.count(-1))
    if wiring.phases != (0, 1, 2):
        return Check(
            name,
            "fault",
            "The phases turn A, C, B: two of them are swapped.",
            f"Find which, most often {channels[1].name} and {channels[2].name}. {_REWIRE}",
        )
    if mistakes := wiring.mistakes(channels):
        return Check(name, "fault", f"{mistakes[0]}.", _REVERSE)
    return Check(name, "ok", "The phases turn A, B, C.")


def load_lag_deg(layout: Layout, levels: ChannelLevels) -> float | None:
    """How far the currents lag, if they are live and balanced as they are wired."""
    voltages, currents = layout.rows("voltage", "efield"), layout.rows("current")
    if not (voltages and currents and levels.live[voltages + currents].all()):
        return None
    channels = [layout.channels[row] for row in currents]
    as_wired = (w.lag_deg for w in _current_wirings(layout, levels) if not w.mistakes(channels))
    return next(as_wired, None)


def check_current_sensors(
    layout: Layout, levels: ChannelLevels, commissioned_lag_deg: float | None = None
) -> Check:
    name = "current sensors"
    voltages, currents = layout.rows("voltage", "efield"), layout.rows("current")
    channels = [layout.channels[row] for row in currents]
    if not currents:
        return Check(name, "ok", "None are configured.")
    if not levels.live[currents].all():
        idle = ", ".join(layout.channels[row].name for row in currents if not levels.live[row])
        finding = f"It cannot be told: there is too little current on {idle}."
        return Check(name, "unsure", finding, "Check their leads, or try again under load.")
    if (
        not voltages
        or not levels.live[voltages].all()
        or check_phase_order(layout, levels).state != "ok"
    ):
        return Check(name, "unsure", "It cannot be told without right voltages to compare with.")

    wirings = sorted(_current_wirings(layout, levels), key=lambda w: len(w.mistakes(channels)))
    check, lag_deg = _check_currents(name, wirings, channels), load_lag_deg(layout, levels)
    if lag_deg is None or commissioned_lag_deg is None:
        return check
    return _against_commissioning(check, lag_deg, commissioned_lag_deg)


def _against_commissioning(check: Check, lag_deg: float, then_deg: float) -> Check:
    moved_deg = abs((lag_deg - then_deg + 180) % 360 - 180)
    angles = f"The current lags by {lag_deg:.0f} degrees, and at commissioning by {then_deg:.0f}"
    if moved_deg > _REVERSED_DEG:
        finding = f"{angles}: all voltages or all currents have been reversed."
        remedy = "Mend the wiring. If power really flows the other way now, give --commission."
        return Check(check.name, "fault", finding, remedy)
    if check.state == "unsure" and moved_deg < _LOAD_SPREAD_DEG:
        return Check(check.name, "ok", f"{angles}.")
    return check


def _current_wirings(layout: Layout, levels: ChannelLevels) -> Iterator[_Wiring]:
    row = layout.rows("voltage", "efield")[0]
    turn = np.exp(2j * np.pi / 3 * PHASES.index(layout.channels[row].phase))
    currents = levels.phasors[layout.rows("current")]
    return _balanced(currents, levels.phasors[row] * turn, _LOAD_SPREAD_DEG)


def _check_currents(name: str, wirings: list[_Wiring], channels: list[Channel]) -> Check:
    """`wirings` are those that balance the load, the one with the fewest mistakes first."""
    again = "Compare with a clamp meter or the feeder's relay."
    usual = [w for w in wirings if _USUAL_LAG_DEG[0] <= w.lag_deg <= _USUAL_LAG_DEG[1]]
    if not usual:
        return Check(name, "unsure", "It cannot be told: the load is too unbalanced.", again)
    mistakes = usual[0].mistakes(channels)
    if not mistakes:
        factor = np.cos(np.radians(usual[0].lag_deg))
        return Check(name, "ok", f"Each matches its voltage, at a power factor of {factor:.2f}.")

    description = " and ".join(mistakes)
    if not wirings[0].mistakes(channels):
        lag_deg = wirings[0].lag_deg
        otherwise = (
            "power flows toward the source" if abs(lag_deg) > 120 else "the load is reactive"
        )
        finding = (
            f"The current lags by {lag_deg:.0f} degrees. Either {description}, or {otherwise}."
        )
        return Check(name, "unsure", finding, again)
    if len(usual) > 1 and len(usual[1].mistakes(channels)) == len(mistakes):
        description = f"Either {description}, or {' and '.join(usual[1].mistakes(channels))}"
    only_one_reversed = len(mistakes) == 1 and -1 in usual[0].signs
    return Check(name, "fault", f"{description}.", _REVERSE if only_one_reversed else _REWIRE)


def _balanced(phasors: Complexes, phase_a: complex, spread_deg: float) -> Iterator[_Wiring]:
    """Every wiring under which the phasors lag their phases' voltages by about the same angle."""
    count = len(phasors)
    for phases, signs in product(permutations(range(3), count), product((1, -1), repeat=count)):
        lags = phase_a * np.exp(-2j * np.pi / 3 * np.array(phases)) / (phasors * signs)
        mean = (lags / np.abs(lags)).mean()
        if abs(mean) > 0.5 and np.abs(np.angle(lags / mean, deg=True)).max() < spread_deg:
            yield _Wiring(phases, signs, float(np.angle(mean, deg=True)))
