"""A line cut in two, so that an event can strike between its buses."""

from msgspec.structs import replace

from locator.feeder.model import Feeder, Line
from waveform.errors import WavegateError

SPLIT_BUS = "between"


def line_between(feeder: Feeder, one: str, other: str) -> Line:
    for line in feeder.lines:
        if set(line.ends) == {one, other}:
            return line
    raise WavegateError(f"feeder {feeder.name!r} has no line between {one!r} and {other!r}")


def split_line(feeder: Feeder, ends: tuple[str, str], fraction: float) -> Feeder:
    """The same feeder with `SPLIT_BUS` so far from the first of `ends` to the second.

    A switch stays at the line's `from` end.
    """
    whole = line_between(feeder, *ends)
    if any(SPLIT_BUS in branch.ends for branch in feeder.branches):
        raise WavegateError(f"the simulator needs the name {SPLIT_BUS!r} for a bus of its own")
    share = fraction if whole.ends == ends else 1 - fraction
    near = replace(_part(whole, share), to_bus=SPLIT_BUS)
    far = replace(_part(whole, 1 - share), from_bus=SPLIT_BUS, switch=None)
    sensors = tuple(
        replace(sensor, line=(first, SPLIT_BUS) if sensor.bus == first else (SPLIT_BUS, second))
        if sensor.line and {first := sensor.line[0], second := sensor.line[1]} == set(ends)
        else sensor
        for sensor in feeder.sensors
    )
    lines = tuple(
        part for line in feeder.lines for part in ((near, far) if line is whole else (line,))
    )
    return replace(feeder, lines=lines, sensors=sensors)


def _part(line: Line, share: float) -> Line:
    length_m = line.length_m and share * line.length_m
    return replace(line.scaled(share, share, share), length_m=length_m)
