"""Simulated events on a small feeder that no model was trained on."""

from functools import cache

from bench.emt.conditions import Conditions
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.frontend import FrontEnd
from bench.records import record_event
from gateway.offline import first_window
from locator.feeder.model import Feeder, Line, Load, Sensor

FEEDER = Feeder(
    name="small",
    frequency_hz=50,
    voltage_kv=15,
    sensors=(Sensor("head", "1", ("1", "2")), Sensor("end", "4", ("3", "4"))),
    lines=tuple(Line(str(bus), str(bus + 1), 0.9, 1.1, 1.4, 3.8) for bus in (1, 2, 3)),
    loads=tuple(Load(bus, 1100, 400) for bus in "234"),
)
FIVE_KINDS = (
    CapacitorSwitching(bus="3", angle_deg=40),
    LoadSwitching(bus="3", angle_deg=200),
    IncipientFault(bus="3", phases="b", half_cycles=3),
    HighImpedanceFault(bus="3", phases="c"),
    PermanentFault(bus="3", phases="ac", angle_deg=120),
)


@cache
def records_of(event, neutral="solid", **front_end):
    conditions = Conditions(neutral=neutral, frequency_hz=50.1)
    return record_event(FEEDER, event, conditions, FrontEnd(**front_end), cycles_before=5)


@cache
def head_window(event, **settings):
    return first_window(records_of(event, **settings)["head"])
