"""Everything that may be wrong with the model and the sensors, as the mismatch it would leave.

An error in a line acts as a voltage drop in it, and one in a load as a current into its bus. Both
follow from the circuit's state. One real number, the same at every grid point, sets each error.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from locator.feeder.model import Regulator
from locator.location.circuit import times
from locator.location.fit.measurement_model import MeasurementModel, State
from locator.location.fit.readings import Readings
from waveform.arrays import Complexes, Floats

# The errors of a group share one size, which is learnt from the event. "fixed" keeps its own.
Group = Literal[
    "fixed",
    "length",
    "conductor",
    "loads",
    "machines",
    "inverters",
    "charging",
    "sensors",
    "angles",
    "filters",
    "aliasing",
    "noise",
    "rest",
]
GROUPS: tuple[Group, ...] = get_args(Group)

_UNKNOWN_EARTH_RETURN = 2.0  # Z0 of an overhead line is two to four times Z1
_EARTH_RETURN = 0.6  # the zero sequence's share of a loop to earth, on such a line
_MACHINES = 1.0  # motors and generators, as the reactive share of the demand that they would draw
_INVERTERS, _INVERTER_HARMONIC = 0.08, 3.0  # an unbalanced sag makes them feed the third harmonic
_TAP = 0.03
_REGULATOR_MVA = 2000.0  # 0.5 % on 10 MVA: a regulator's impedance moves with its tap
_FILTER_SHAPE = 0.2
_EFIELD_GAIN, _EFIELD_COUPLING = 0.015, 0.02
_CHANNEL_SKEW_S = 5e-6  # a tenth of a degree
_DROOP_PER_S = 1.5  # a CT, or a Rogowski coil's integrator, loses a fault current's offset so fast
_REBUILT_GAIN, _REBUILT_DROOP_PER_S = 0.03, 10.0  # as the source's X and its R over L vary
REST = 0.005  # the share of a reading that no listed error explains


class Family(NamedTuple):
    """One kind of error, which each bus or branch has by itself and all may have together."""

    group: Group
    pattern: Complexes  # the current or drop of a unit error, by grid point, element and phase
    each: float  # the deviation of one element's error
    together: float = 0.0
    together_group: Group = "fixed"
    # The share of a fault loop's reactance that a unit error adds: between phases, and to earth.
    of_loop: tuple[float, float] = (0.0, 0.0)


class ErrorModel:
    """The errors of the buses, or those of the branches."""

    def __init__(self, families: list[Family], mismatch_per_unit: Complexes) -> None:
        self._families = families
        self._each = np.array([family.each for family in families])
        self._together = np.array([family.together for family in families])
        # By grid point and element; then by phase, and family or mismatch.
        self._patterns = np.stack([family.pattern for family in families], axis=-1)
        self._per_unit = mismatch_per_unit
        self._sums = _joined(self._patterns).swapaxes(1, 2) @ _joined(mismatch_per_unit)

    def causes(self) -> Iterator[tuple[Group, Complexes]]:
        """The mismatch that one deviation of each error leaves, by error and grid point."""
        points, elements, _, size = self._per_unit.shape
        left = np.empty((len(self._families), elements, points, size), complex)
        deviations = (self._patterns * self._each).swapaxes(2, 3)
        np.matmul(deviations, self._per_unit, out=left.transpose(2, 1, 0, 3))
        together = defaultdict(list)
        for number, family in enumerate(self._families):
            if family.each:
                yield family.group, left[number]
            if family.together:
                together[family.together_group].append(family.together * self._sums[:, number])
        for group, sums in together.items():
            yield group, np.array(sums)

    def loop_errors(self, *, to_earth: bool) -> Iterator[tuple[Group, float, Complexes]]:
        """What one deviation of each shared error adds to a fault loop, and leaves as mismatch."""
        for number, family in enumerate(self._families):
            if share := family.together * family.of_loop[to_earth]:
                yield family.together_group, share, family.together * self._sums[:, number]

    def covariance(self) -> Complexes:
        """Of the mismatches, at each grid point by itself."""
        by_phase = self._patterns.conj() @ (self._patterns * self._each**2).swapaxes(2, 3)
        each = _joined(by_phase @ self._per_unit).swapaxes(1, 2) @ _joined(self._per_unit).conj()
        together = self._sums * self._together[:, None]
        total: Complexes = each + together.swapaxes(1, 2) @ together.conj()
        return total

    def likeliest(self, weighted_mismatch: Complexes) -> Complexes:
        """The currents or drops that best explain a mismatch, given over its covariance."""
        by_phase = _joined(self._per_unit) @ weighted_mismatch.conj()[..., None]
        pull = times(self._patterns.swapaxes(2, 3), by_phase.reshape(len(by_phase), -1, 3)).conj()
        sizes = pull * self._each**2 + pull.sum(axis=1, keepdims=True) * self._together**2
        return times(self._patterns, sizes)


def _joined(by_element_and_phase: Complexes) -> Complexes:
    points, _, _, last = by_element_and_phase.shape
    return by_element_and_phase.reshape(points, -1, last)


def bus_errors(model: MeasurementModel, readings: Readings, state: State) -> ErrorModel:
    circuit, voltages = model.circuit, state.voltages
    order, load = circuit.order[:, None, None], model.feeder.accuracy.load_percent / 100
    drawn = times(circuit.loads, voltages)
    # What an even share of the feeder's demand would draw at each bus.
    shares_s = _even_share_s(model, readings)[:, None]
    share: Complexes = voltages * circuit.present * shares_s
    three_phase = circuit.present * circuit.present.all(axis=1, keepdims=True)
    to_earth: Complexes = voltages.mean(axis=2, keepdims=True) * three_phase
    if model.unearthed:
        share = share - to_earth * shares_s
    unlisted = 0.1 if model.feeder.loads else 1.0
    families = [
        Family("loads", drawn, load, 0.5),
        *(Family("loads", drawn * phase, load / 2) for phase in np.eye(3)),
        Family("loads", times(circuit.load_spread, voltages), load, 1.0),
        # Behind a delta winding a load draws nothing to earth, whatever the file says.
        Family("loads", times(circuit.loads, to_earth), load, 1.0),
        Family("loads", share, unlisted, unlisted),
        Family("machines", share * (1 / (order + 0.1)), _MACHINES, _MACHINES / 2, "machines"),
        Family("charging", share * order, 0.005, 0.005, "charging"),
        Family("charging", to_earth * shares_s * order, 0.005, 0.005, "charging"),
    ]
    return ErrorModel(families, model.per_injection)


def inverter_covariance(model: MeasurementModel, readings: Readings, state: State) -> Complexes:
    """At each grid point by itself, as their controls answer a sag at other frequencies too."""
    circuit = model.circuit
    amps = _INVERTERS * _even_share_s(model, readings) * abs(state.voltages[1]).max(axis=1)
    fading = np.minimum(_INVERTER_HARMONIC / abs(circuit.order), 1) ** 2
    three_wire = model.per_injection - model.per_injection.mean(axis=2, keepdims=True)
    sizes = np.outer(fading, amps * circuit.present.all(axis=1))
    rows = _joined(three_wire * sizes[..., None, None])
    covariance: Complexes = rows.swapaxes(1, 2) @ rows.conj()
    return covariance


def branch_errors(model: MeasurementModel, state: State) -> ErrorModel:
    circuit, currents = model.circuit, state.currents
    order, line = circuit.order[:, None, None], model.feeder.accuracy.line_percent / 100
    resistive = times(circuit.resistance, currents)
    inductive = times(circuit.reactance, currents) * order
    families = [
        Family("length", resistive + inductive, 0.7 * line, 0.5 * line, "length", (1, 1)),
        Family("conductor", resistive, 0.7 * line, line, "conductor"),
        Family("conductor", inductive, 0.7 * line, 0.5 * line, "conductor", (1, 1)),
    ]
    present = circuit.present[1:]
    to_earth = currents.sum(axis=2, keepdims=True) / 3 * present * model.is_line[:, None]
    known = model.earth_return_known[:, None]
    for ohms, scale, share in ((circuit.resistance, 1, 0), (circuit.reactance, order, 1)):
        drop = to_earth * (ohms.sum(axis=(1, 2)) / present.sum(axis=1))[:, None] * scale
        each = drop * np.where(known, 1, 2)
        families.append(
            Family("conductor", each, line, line, "conductor", (0, share * _EARTH_RETURN))
        )
        if not known.all():
            unknown = Family("fixed", drop * ~known, 0.0, _UNKNOWN_EARTH_RETURN)
            families.append(unknown._replace(of_loop=(0, share / 3)))
    if model.feeder.regulators:
        taps = np.array([isinstance(branch, Regulator) for branch in circuit.branches])[:, None]
        regulated = state.voltages[:, 1:] * taps
        families += [Family("fixed", regulated * phase, _TAP) for phase in np.eye(3)]
        ohms = 3e-6 * circuit.phase_volts[1:, None] ** 2 / _REGULATOR_MVA
        families.append(Family("fixed", currents * taps * ohms * (order + 0.4), 1.0))
    return ErrorModel(families, model.per_drop)


def sensor_errors(
    model: MeasurementModel, readings: Readings, values: Complexes
) -> list[tuple[Group, Complexes]]:
    """Columns by grid point, channel and cause. The clocks' come first, one a sensor.

    `values` must agree with the model. Raw ones would let a gain of zero explain any mismatch.
    """
    observations = readings.observations
    own = readings.sensor_of[:, None] == np.arange(len(observations))
    efield = readings.by_sensor([seen.report.voltage_from_efield for seen in observations])
    efield = efield * ~readings.is_current
    gain = np.where(efield, _EFIELD_GAIN, model.feeder.accuracy.sensor_percent / 100)
    rebuilt = readings.is_rebuilt
    droop_per_s = np.where(rebuilt, _REBUILT_DROOP_PER_S, _DROOP_PER_S)
    s = model.circuit.s[:, None]
    delayed = -s * values
    apart = np.eye(len(gain)) - own / own.sum(axis=0) @ own.T  # what they share is the clock's
    errors: list[tuple[Group, Complexes]] = [
        ("fixed", delayed[..., None] * own * clock_sigmas_s(readings)),
        ("noise", readings.frequency_slip()[..., None] * own),
        ("sensors", values[..., None] * np.diag(gain)),
        ("angles", delayed[..., None] * apart * _CHANNEL_SKEW_S),
        ("fixed", (values / s)[..., None] * np.diag(droop_per_s)[:, readings.is_current]),
        # Past its delay, a filter bends gain and phase more and more towards its corner.
        *(
            ("filters", (_FILTER_SHAPE * readings.s_over_corner**power * values)[..., None] * own)
            for power in (2, 3, 4)
        ),
    ]
    if rebuilt.any():
        errors.append(
            ("fixed", (values[..., None] * np.eye(len(gain)))[..., rebuilt] * _REBUILT_GAIN)
        )
    if efield.any():
        beside = (own @ own.T) * np.outer(efield, efield) * (1 - np.eye(len(gain)))
        into, source = np.nonzero(beside)
        leaks = values[:, None, source] * (np.arange(len(gain))[:, None] == into)
        errors.append(("sensors", _EFIELD_COUPLING * leaks))
    return errors


def clock_sigmas_s(readings: Readings) -> Floats:
    """Even a perfect clock leaves the delay of the filter in front of the ADC."""
    return np.hypot([seen.clock_sigma_s for seen in readings.observations], 10e-6)


def _even_share_s(model: MeasurementModel, readings: Readings) -> Floats:
    """Each bus's admittance, were the largest measured or listed demand spread evenly."""
    circuit = model.circuit
    volts = circuit.phase_volts
    sensor_volts = readings.by_sensor(
        [volts[circuit.index[str(seen.sensor.bus)]] for seen in readings.observations]
    )
    measured_va = (abs(readings.steady) * sensor_volts * readings.is_current).max() / np.sqrt(2)
    listed_va = sum(abs(load.kw) for load in model.feeder.loads) * 1e3 / 3
    shares: Floats = max(measured_va, listed_va) / len(volts) / volts**2
    return shares
