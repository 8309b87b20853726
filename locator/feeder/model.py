"""A feeder, as its file describes it."""

from functools import cache
from typing import Annotated, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from waveform.arrays import Floats

FEEDER_VERSION = 2  # the newest that is read; it added switches, ties and other units

Phases = Literal["a", "b", "c", "ab", "ac", "bc", "abc"]
Connection = Literal["wye", "delta"]
VectorGroup = Literal["YNyn0", "Dyn1", "Dyn11", "YNd1", "YNd11", "Dd0"]
Matrix = tuple[tuple[float, ...], ...]  # a row and a column for each phase that is present
Name = Annotated[str, msgspec.Meta(min_length=1)]
Positive = Annotated[float, msgspec.Meta(gt=0)]
NotNegative = Annotated[float, msgspec.Meta(ge=0)]


def phase_indices(phases: str) -> list[int]:
    return ["abc".index(phase) for phase in phases]


def times(value: float | Matrix | None, factor: float) -> float | Matrix | None:
    if isinstance(value, tuple):
        return tuple(tuple(entry * factor for entry in row) for row in value)
    return None if value is None else value * factor


@cache
def _conductors(phases: str) -> tuple[Floats, NDArray[np.bool_]]:
    """The diagonal of a phase matrix, and all its entries, as far as these phases have them."""
    present = np.isin(range(3), phase_indices(phases))
    return np.diag(present * 1.0), np.outer(present, present)


class _Part(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of the feeder file."""


class _Branch(_Part, frozen=True):
    from_bus: Name = msgspec.field(name="from")
    to_bus: Name = msgspec.field(name="to")

    @property
    def ends(self) -> tuple[str, str]:
        return self.from_bus, self.to_bus


class Line(_Branch, frozen=True):
    """Values for the whole line, at the feeder's frequency.

    Each of `r_ohm`, `x_ohm` and `c_nf` is a positive-sequence value or a phase matrix.
    A zero-sequence value of None is unknown.
    """

    r_ohm: NotNegative | Matrix
    x_ohm: NotNegative | Matrix
    r0_ohm: NotNegative | None = None
    x0_ohm: NotNegative | None = None
    c_nf: NotNegative | Matrix = 0.0
    c0_nf: NotNegative | None = None
    phases: Phases = "abc"
    length_m: NotNegative | None = None
    switch: Literal["open", "closed"] | None = None  # its usual state, if the line has one

    def resistance_ohm(self) -> Floats:
        """The 3 by 3 phase matrix, with zeros for an absent phase. So are the next two."""
        return self._phase_matrix(self.r_ohm, self.r0_ohm)

    def reactance_ohm(self) -> Floats:
        return self._phase_matrix(self.x_ohm, self.x0_ohm)

    def capacitance_nf(self) -> Floats:
        return self._phase_matrix(self.c_nf, self.c0_nf)

    @property
    def earth_return_known(self) -> bool:
        pairs = ((self.r_ohm, self.r0_ohm), (self.x_ohm, self.x0_ohm))
        return all(isinstance(value, tuple) or zero is not None for value, zero in pairs)

    def scaled(self, resistance: float, reactance: float, capacitance: float = 1.0) -> "Line":
        """The same line with its values multiplied by these factors."""
        factors = {"r": resistance, "x": reactance, "c": capacitance}
        names = ("r_ohm", "r0_ohm", "x_ohm", "x0_ohm", "c_nf", "c0_nf")
        values = {name: times(getattr(self, name), factors[name[0]]) for name in names}
        return msgspec.structs.replace(self, **values)

    def _phase_matrix(self, value: float | Matrix, zero_sequence: float | None) -> Floats:
        own, among = _conductors(self.phases)
        if isinstance(value, tuple):
            matrix = np.zeros((3, 3))
            matrix[among] = np.ravel(value)
            return matrix
        mutual = 0.0 if zero_sequence is None else (zero_sequence - value) / 3
        return value * own + mutual * among


class Regulator(_Branch, frozen=True):
    """`ratio` is the voltage at `to` over that at `from`: one number, or one for each phase."""

    ratio: Positive | tuple[Positive, ...] = 1.0
    phases: Phases = "abc"
    r_ohm: NotNegative = 0.0  # of each phase, seen from `to`
    x_ohm: NotNegative = 0.0


class Transformer(_Branch, frozen=True):
    """Voltages are line to line, `kva` is the total, and `vector_group` starts at `from`."""

    from_kv: Positive
    to_kv: Positive
    kva: Positive
    x_percent: Positive
    r_percent: NotNegative = 0.0
    vector_group: VectorGroup = "YNyn0"
    phases: Phases = "abc"


Branch = Line | Regulator | Transformer


class Load(_Part, frozen=True):
    """The total over its phases, at nominal voltage. Negative `kw` is generation."""

    bus: Name
    kw: float
    kvar: float = 0.0
    phases: Phases = "abc"
    connection: Connection = "wye"


class Capacitor(_Part, frozen=True):
    """A bank, usually in service. `kvar` is the total over its phases, at nominal voltage."""

    bus: Name
    kvar: Positive
    phases: Phases = "abc"
    connection: Connection = "wye"


class Tie(_Part, frozen=True):
    """A normally open point to another feeder."""

    bus: Name


class Bus(_Part, frozen=True):
    """Where a bus is drawn: x to the east and y to the north, in any one unit."""

    id: Name
    x: float
    y: float


class Sensor(_Part, frozen=True):
    """Measures the voltages of `bus` and the currents in `line`, positive from first to second."""

    id: Name
    bus: Name | None = None
    line: tuple[Name, Name] | None = None
    distance_m: float | None = None


class Accuracy(_Part, frozen=True):
    """How far the data is thought to be off, as standard deviations. Each event refines them."""

    line_percent: Positive = 5.0
    load_percent: Positive = 30.0
    sensor_percent: Positive = 0.5


class Feeder(_Part, frozen=True):
    name: Name
    frequency_hz: Positive
    voltage_kv: Positive  # line to line, at the source
    sensors: tuple[Sensor, ...] = msgspec.field(name="sensor", default=())
    lines: tuple[Line, ...] = msgspec.field(name="line", default=())
    loads: tuple[Load, ...] = msgspec.field(name="load", default=())
    capacitors: tuple[Capacitor, ...] = msgspec.field(name="capacitor", default=())
    regulators: tuple[Regulator, ...] = msgspec.field(name="regulator", default=())
    transformers: tuple[Transformer, ...] = msgspec.field(name="transformer", default=())
    coordinates: tuple[Bus, ...] = msgspec.field(name="bus", default=())
    source: Name | None = None  # the bus that feeds the rest
    accuracy: Accuracy = Accuracy()
    pole_spacing_m: Positive | None = None
    version: int = 1  # of the file's format; a feeder that has been read always says 1
    ties: tuple[Tie, ...] = msgspec.field(name="tie", default=())

    @property
    def branches(self) -> tuple[Branch, ...]:
        """Those that usually carry current."""
        closed = (line for line in self.lines if line.switch != "open")
        return (*closed, *self.regulators, *self.transformers)

    @property
    def open_lines(self) -> tuple[Line, ...]:
        return tuple(line for line in self.lines if line.switch == "open")

    def without_switches(self) -> "Feeder":
        """The feeder in its usual state and no other, which release 0.1.0 can read."""
        usual = (line for line in self.lines if line.switch != "open")
        lines = tuple(msgspec.structs.replace(line, switch=None) for line in usual)
        return msgspec.structs.replace(self, lines=lines, ties=())
