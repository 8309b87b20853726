"""What may be wrong on a real line, as the change that each error makes to the states along it.

An error's change is for one standard deviation, and is an array over node, state (during the fault,
then before it) and channel. The usual errors are always there. A trouble is there or not, and
brings much larger ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from locator.location.lines.ends import LineEnd
from locator.location.lines.route import Route, positive_sequence, zero_sequence
from waveform.arrays import Complexes

# Protection cores are of class 3P and 5P, and do about three times better than those limits.
_VT_ERROR, _CT_ERROR = 0.01, 0.015
_ANGLE_SHARE = 0.8  # an angle's error in radians, over that of the ratio
_CT_NONLINEAR = 0.015  # a CT errs otherwise at a fault's current than at the load's
_VT_NONLINEAR = 0.005  # of the step
_DRIFT_RAD = 0.003  # between two free clocks, from before the fault to its window
_LINE_ANGLE_RAD = 0.03  # the conductor's temperature alone moves its resistance by a tenth
_EARTH_RETURN, _UNKNOWN_EARTH_RETURN = 0.08, 0.25  # of Z0, beside what it shares with Z1
_UNTRANSPOSED = 0.04  # of Z1, in each mutual impedance
_CAPACITANCE, _UNKNOWN_CAPACITANCE = 0.15, 0.5
_REACTOR = 0.4  # of the line's charging, at each end: the file lists none
_INDUCED, _PARALLEL_CIRCUIT = 0.04, 0.25  # voltage from other circuits, over the earth return's own
_FAR_OFF = 0.3
_COMPENSATION, _COMPENSATION_SPREAD = 0.35, 0.15  # a series capacitor, over the line's reactance
_VARISTOR = 0.08  # of that reactance: its varistor conducts in the faulted phases
_COMPENSATED_FROM_SIEMENS_OHM = 0.02  # B times X of an overhead line of 120 km at 60 Hz
_PAIRS = [
    np.outer(one, other) + np.outer(other, one)
    for one, other in np.eye(3)[[[0, 1], [1, 2], [0, 2]]]
]
_VOLTS, _AMPS = np.repeat([1, 0], 3), np.repeat([0, 1], 3)


class Trouble(NamedTuple):
    prior: float
    note: str
    errors: Complexes  # by error and end
    expected: Complexes | None = None  # its mean change, by end


class LineErrors:
    def __init__(self, route: Route, ends: list[LineEnd], states: Complexes) -> None:
        """`states` are those that each end's phasors give, by end, node, state and channel."""
        self._route, self._ends, self._states = route, ends, states
        sides = [end.side for end in ends]
        self._transfer = route.steps.transfer[sides]
        self._measured = np.array([states[n, -side] for n, side in enumerate(sides)])
        self._means = (states + self._measured[:, None]) / 2  # over the way from the end
        series_ohm = route.steps.series_ohm[sides]
        self._z1 = positive_sequence(series_ohm)[..., None, None]
        self._z0 = zero_sequence(series_ohm)[..., None, None]
        self._y1 = positive_sequence(route.steps.shunt_siemens[sides])[..., None, None]
        self._charging = abs(positive_sequence(route.steps.shunt_siemens[0, -1]))
        self._earth_a = self._means[..., 3:].mean(axis=-1, keepdims=True)
        self._during = np.eye(states.shape[2])[0][:, None]

    def usual(self) -> Complexes:
        """By error, end, node, state and channel."""
        instruments = [self._at_end(n, self._of_instruments(n)) for n in range(len(self._ends))]
        return np.concatenate([self._of_line(), self._of_charging(), *instruments])

    def troubles(self) -> Iterator[Trouble]:
        yield Trouble(0.2, "", self._induced(_PARALLEL_CIRCUIT))
        far_off = self._drops(_FAR_OFF * np.array(self._series_drops()))
        yield Trouble(0.04, "The line's impedance seems far from that in its file.", far_off)
        for number, end in enumerate(self._ends):
            name, measured = end.sensor.id, self._measured[number]
            if self._charging * self._route.ohm.imag > _COMPENSATED_FROM_SIEMENS_OHM:
                yield self._series_capacitor(number)
            saturation = _complex(_FAR_OFF * _each_channel(measured * self._during * _AMPS)[3:])
            note = f"The currents of sensor {name} seem distorted, as by a saturated CT."
            yield Trouble(0.3 if end.saturated else 0.02, note, self._at_end(number, saturation))
            if len(self._ends) == 1:
                continue
            for kind, rows in (("VT", _VOLTS), ("CT", _AMPS)):
                ratio = self._at_end(number, _FAR_OFF * (measured * rows)[None])
                yield Trouble(0.015, f"The {kind} ratio of sensor {name} seems wrong.", ratio)
            largest_v = abs(self._measured[..., :3]).max()
            anything = _complex(
                _FAR_OFF * largest_v * self._each_phasor()[:, :3].reshape(-1, *measured.shape)
            )
            note = f"The voltages of sensor {name} do not fit, and count for little."
            yield Trouble(0.01, note, self._at_end(number, anything))

    def _of_instruments(self, number: int) -> Complexes:
        measured, phasors = self._measured[number], self._ends[number].phasors
        least = self._route.feeder.accuracy.sensor_percent / 100
        ratios = measured * np.repeat(np.maximum([_VT_ERROR, _CT_ERROR], least), 3)
        gains = np.concatenate([_each_channel(ratios), [ratios * _VOLTS / 2, ratios * _AMPS / 2]])
        step = abs(measured[0] - measured[-1] * (len(measured) > 1))
        sigmas = np.array([part.sigmas for part in (phasors.during, phasors.before) if part])
        sigmas = sigmas[: len(measured)]
        sigmas[0] = np.hypot(sigmas[0], step * np.repeat([_VT_NONLINEAR, _CT_NONLINEAR], 3))
        noise = (self._each_phasor() * sigmas).reshape(-1, *measured.shape)
        drift = 1j * _DRIFT_RAD * measured * self._during
        reactor = np.roll(1j * _REACTOR * self._charging * measured * _VOLTS, 3, axis=-1)
        return np.concatenate([gains, 1j * _ANGLE_SHARE * gains, _complex(noise), [drift, reactor]])

    def _series_drops(self) -> list[Complexes]:
        """Along the way: in Z1, and in Z0."""
        return [
            self._z1 * (self._means[..., 3:] - self._earth_a),
            self._z0 * self._earth_a * np.ones(3),
        ]

    def _of_line(self) -> Complexes:
        own, earth = self._series_drops()
        size = self._route.feeder.accuracy.line_percent / 100
        earth_size = _EARTH_RETURN if self._route.earth_return_known else _UNKNOWN_EARTH_RETURN
        drops = [size * (own + earth), 1j * _LINE_ANGLE_RAD * own, earth_size * earth]
        drops.append(0.5j * earth_size * earth)
        drops += [_UNTRANSPOSED * self._z1 * self._means[..., 3:] @ pair for pair in _PAIRS]
        return np.concatenate([self._drops(np.array(drops)), self._induced(_INDUCED)])

    def _of_charging(self) -> Complexes:
        """The line's capacitance, and its tapped loads, which are spread along it."""
        feeder, volts = self._route.feeder, self._means[..., :3]
        size = _CAPACITANCE if self._route.capacitance_known else _UNKNOWN_CAPACITANCE
        drawn = [
            size * self._y1 * volts,
            size * self._y1 * volts.mean(-1, keepdims=True) * np.ones(3),
        ]
        if kva := sum(abs(complex(tap.kw, tap.kvar)) for tap in self._route.taps):
            siemens = feeder.accuracy.load_percent / 100 * kva / 1e3 / feeder.voltage_kv**2
            drawn += [part * siemens * abs(self._z1 / self._route.ohm) * volts for part in (1, 1j)]
        return np.concatenate([self._z1 * np.array(drawn) / 2, -np.array(drawn)], axis=-1)

    def _induced(self, share: float) -> Complexes:
        """A zero-sequence current beside the line, which runs one way past both of its halves."""
        amps = share * abs(self._earth_a[:, :, 0]).mean()
        signs = np.array([1, -1])[: len(self._ends), None, None, None]
        drop = signs * self._z0 * amps * self._during * np.ones(3)
        return self._drops(np.array([drop, 0.3j * drop]))

    def _series_capacitor(self, number: int) -> Trouble:
        """Between an end's VTs and the fault. Where it stands on that way matters little."""
        drop = -1j * self._route.ohm.imag * np.roll(self._measured[number] * _AMPS, -3, axis=-1)
        varistors = _complex(_VARISTOR * _each_channel(drop * self._during)[:3])
        errors = self._at_end(number, np.concatenate([[_COMPENSATION_SPREAD * drop], varistors]))
        expected = self._at_end(number, -_COMPENSATION * drop[None])[0]
        note = (
            f"A series capacitor seems to lie between sensor {self._ends[number].sensor.id} and "
            "the fault; that was allowed for."
        )
        return Trouble(0.03, note, errors, expected)

    def _each_phasor(self) -> Complexes:
        count = self._states.shape[2]
        return np.eye(6 * count, dtype=complex).reshape(count, 6, count, 6)

    def _at_end(self, number: int, changes: Complexes) -> Complexes:
        """Changes of one end's phasors, carried along the line."""
        carried = np.zeros((len(changes), *self._states.shape), complex)
        along = np.tensordot(changes, self._transfer[number], axes=(2, 2))
        carried[:, number] = along.swapaxes(1, 2)
        return carried

    def _drops(self, volts: Complexes) -> Complexes:
        return np.concatenate([-volts, np.zeros_like(volts)], axis=-1)


def _each_channel(states: Complexes) -> Complexes:
    return np.eye(6)[:, None, :] * states


def _complex(changes: Complexes) -> Complexes:
    """Errors that may have any angle."""
    return np.concatenate([changes, 1j * changes])
