"""Feeders for the bench: the IEEE 33-bus feeder, and random ones."""

import numpy as np

from locator.feeder.model import Bus, Feeder, Line, Load, Sensor

# Baran and Wu, IEEE Transactions on Power Delivery 4(2), 1989.
# From, to, R and X in ohms, and the kW and kvar at the far bus.
_IEEE33 = (
    (1, 2, 0.0922, 0.047, 100, 60),
    (2, 3, 0.493, 0.2511, 90, 40),
    (3, 4, 0.366, 0.1864, 120, 80),
    (4, 5, 0.3811, 0.1941, 60, 30),
    (5, 6, 0.819, 0.707, 60, 20),
    (6, 7, 0.1872, 0.6188, 200, 100),
    (7, 8, 0.7114, 0.2351, 200, 100),
    (8, 9, 1.03, 0.74, 60, 20),
    (9, 10, 1.044, 0.74, 60, 20),
    (10, 11, 0.1966, 0.065, 45, 30),
    (11, 12, 0.3744, 0.1238, 60, 35),
    (12, 13, 1.468, 1.155, 60, 35),
    (13, 14, 0.5416, 0.7129, 120, 80),
    (14, 15, 0.591, 0.526, 60, 10),
    (15, 16, 0.7463, 0.545, 60, 20),
    (16, 17, 1.289, 1.721, 60, 20),
    (17, 18, 0.732, 0.574, 90, 40),
    (2, 19, 0.164, 0.1565, 90, 40),
    (19, 20, 1.5042, 1.3554, 90, 40),
    (20, 21, 0.4095, 0.4784, 90, 40),
    (21, 22, 0.7089, 0.9373, 90, 40),
    (3, 23, 0.4512, 0.3083, 90, 50),
    (23, 24, 0.898, 0.7091, 420, 200),
    (24, 25, 0.896, 0.7011, 420, 200),
    (6, 26, 0.203, 0.1034, 60, 25),
    (26, 27, 0.2842, 0.1447, 60, 25),
    (27, 28, 1.059, 0.9337, 60, 20),
    (28, 29, 0.8042, 0.7006, 120, 70),
    (29, 30, 0.5075, 0.2585, 200, 600),
    (30, 31, 0.9744, 0.963, 150, 70),
    (31, 32, 0.3105, 0.3619, 210, 100),
    (32, 33, 0.341, 0.5302, 60, 40),
)
# Each row of the drawing: its first and last bus, and where the first stands.
_IEEE33_ROWS = ((1, 18, 0, 0), (19, 22, 2, -2), (23, 25, 3, 4), (26, 33, 6, 2))
_VOLTAGES_KV = (4.16, 6.6, 10.0, 11.0, 12.47, 13.8, 15.0, 20.0, 22.9, 24.9, 33.0, 34.5)


def ieee33() -> Feeder:
    """The 12.66 kV test feeder, with sensors at the substation and at its four ends."""
    lines = tuple(Line(str(near), str(far), r, x) for near, far, r, x, _, _ in _IEEE33)
    loads = tuple(Load(str(far), float(kw), float(kvar)) for _, far, _, _, kw, kvar in _IEEE33)
    ends = (Sensor(f"wmu{bus}", str(bus), (str(bus - 1), str(bus))) for bus in (18, 22, 25, 33))
    sensors = (Sensor("wmu1", "1", ("1", "2")), *ends)
    coordinates = tuple(
        Bus(str(bus), float(x + bus - first), float(y))
        for first, last, x, y in _IEEE33_ROWS
        for bus in range(first, last + 1)
    )
    return Feeder(
        name="ieee33",
        frequency_hz=60.0,
        voltage_kv=12.66,
        sensors=sensors,
        lines=lines,
        loads=loads,
        coordinates=coordinates,
    )


def random_feeder(
    rng: np.random.Generator, buses: int = 12, *, capacitance: bool = False
) -> Feeder:
    """A radial feeder with earth return, and sensors `head` and `end<bus>` at each of its ends.

    Buses are numbered from 1, each after the one that feeds it. Length and load suit the voltage.
    """
    voltage_kv, frequency_hz = float(rng.choice(_VOLTAGES_KV)), float(rng.choice([50.0, 60.0]))
    total_kw = voltage_kv * log_uniform(rng, 30, 450)
    span_km = min(log_uniform(rng, 0.25, 2.0) * voltage_kv, 400 * voltage_kv**2 / total_kw) / buses
    cable_share = rng.choice([0.0, 0.2, 1.0], p=[0.6, 0.3, 0.1]) if capacitance else None
    parents = [1] + [
        bus - 1 if rng.random() < 0.75 else int(rng.integers(2, bus)) for bus in range(3, buses + 1)
    ]
    lines = tuple(
        _random_line(rng, str(parent), str(bus), span_km * rng.uniform(0.3, 1.7), cable_share)
        for bus, parent in enumerate(parents, start=2)
    )
    lag = rng.uniform(0.1, 0.7)
    loads = tuple(
        Load(line.to_bus, float(kw), float(kw * lag * rng.uniform(0.6, 1.4)))
        for line, kw in zip(lines, total_kw * rng.dirichlet([2.0] * len(lines)), strict=True)
    )
    ends = (
        Sensor(f"end{line.to_bus}", line.to_bus, (line.from_bus, line.to_bus))
        for line in lines
        if int(line.to_bus) not in parents
    )
    return Feeder(
        name="random",
        frequency_hz=frequency_hz,
        voltage_kv=voltage_kv,
        sensors=(Sensor("head", "1", ("1", "2")), *ends),
        lines=lines,
        loads=loads,
    )


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _random_line(
    rng: np.random.Generator, near: str, far: str, length_km: float, cable_share: float | None
) -> Line:
    cable = cable_share is not None and rng.random() < cable_share
    r_ohm = length_km * log_uniform(rng, 0.12, 0.9)
    x_ohm = length_km * (rng.uniform(0.1, 0.16) if cable else rng.uniform(0.3, 0.45))
    c_nf = 0.0 if cable_share is None else length_km * (rng.uniform(200, 400) if cable else 10.0)
    return Line(
        near,
        far,
        r_ohm,
        x_ohm,
        r0_ohm=r_ohm * rng.uniform(1.0, 3.0),
        x0_ohm=x_ohm * rng.uniform(1.0, 4.0),
        c_nf=c_nf,
        c0_nf=c_nf if cable else 0.45 * c_nf,
    )
