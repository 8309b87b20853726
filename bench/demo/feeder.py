"""The demo's feeder: the IEEE 33-bus one, with lengths, an earth return and one more lateral."""

from itertools import pairwise

from msgspec.structs import replace

from bench.feeders import ieee33
from locator.feeder.model import Bus, Feeder, Line, Load

_METRES_PER_OHM = 1_500  # the test feeder gives no lengths
_R0_OVER_R, _X0_OVER_X = 2.0, 3.0  # as on a usual overhead line
_LATERAL = "5", "34", "35", "36"  # it has no sensor


def demo_feeder() -> Feeder:
    feeder, buses = ieee33(), _LATERAL[1:]
    lateral = (Line(near, far, 0.5, 0.35) for near, far in pairwise(_LATERAL))
    [root] = (bus for bus in feeder.coordinates if bus.id == _LATERAL[0])
    drawn = (Bus(bus, root.x + 3 + step, root.y - 2) for step, bus in enumerate(buses))
    return replace(
        feeder,
        lines=tuple(map(_as_overhead_line, (*feeder.lines, *lateral))),
        loads=(*feeder.loads, *(Load(bus, 60.0, 20.0) for bus in buses)),
        coordinates=(*feeder.coordinates, *drawn),
    )


def _as_overhead_line(line: Line) -> Line:
    assert isinstance(line.r_ohm, float) and isinstance(line.x_ohm, float)
    return replace(
        line,
        r0_ohm=_R0_OVER_R * line.r_ohm,
        x0_ohm=_X0_OVER_X * line.x_ohm,
        length_m=round(_METRES_PER_OHM * abs(complex(line.r_ohm, line.x_ohm)), -1),
    )
