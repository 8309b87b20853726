"""A feeder, as its file describes it."""

import msgspec


class Line(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Sequence impedances in ohms at the feeder's frequency; None is unknown."""

    from_bus: str = msgspec.field(name="from")
    to_bus: str = msgspec.field(name="to")
    r_ohm: float
    x_ohm: float
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    c_nf: float = 0.0
    c0_nf: float | None = None


class Load(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The total over its phases."""

    bus: str
    kw: float
    kvar: float = 0.0


class Sensor(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Measures the voltages of `bus` and the currents in `line`, positive from first to second."""

    id: str
    bus: str | None = None
    line: tuple[str, str] | None = None
    distance_m: float | None = None


class Feeder(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    frequency_hz: float
    voltage_kv: float  # line to line
    sensors: tuple[Sensor, ...] = msgspec.field(name="sensor")
    lines: tuple[Line, ...] = msgspec.field(name="line", default=())
    loads: tuple[Load, ...] = msgspec.field(name="load", default=())
    pole_spacing_m: float | None = None
    version: int = 1
