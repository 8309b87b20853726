"""The flags that choose among a record's channels, for every command that reads records."""

import functools
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from waveform.files.channels.choice import ChannelChoice

_Command = Callable[..., None]
_NAMES = "by name or number, for phases a, b and c; or 'none'."
_FLAGS = (
    ("--bay", "BAY", "The bay to use, by number or a part of its name."),
    ("--voltages", "A,B,C", f"Voltage channels {_NAMES}"),
    ("--currents", "A,B,C", f"Current channels {_NAMES}"),
)


class SensorFlags(NamedTuple):
    """What was typed for each flag. A value that begins with "SENSOR=" is for that sensor."""

    bay: tuple[str, ...]
    voltages: tuple[str, ...]
    currents: tuple[str, ...]

    def by_sensor(self, ids: Collection[str]) -> dict[str, "ChannelChoice"]:
        return {name: _choice(*(_value_for(name, ids, typed) for typed in self)) for name in ids}


def channel_options(command: _Command) -> _Command:
    """Add --bay, --voltages and --currents, and pass them on as `choice`, a ChannelChoice."""

    @functools.wraps(command)
    def with_choice(*args: Any, bay: str, voltages: str, currents: str, **rest: Any) -> None:
        command(*args, choice=_choice(bay, voltages, currents), **rest)

    flagged: _Command = with_choice
    for flag, metavar, text in reversed(_FLAGS):
        flagged = click.option(flag, metavar=metavar, default="", help=text)(flagged)
    return flagged


def sensor_channel_options(command: _Command) -> _Command:
    """The same flags, once for all sensors and once for each, as `flags`, a SensorFlags."""

    @functools.wraps(command)
    def with_flags(*args: Any, **rest: Any) -> None:
        flags = SensorFlags(*(rest.pop(name) for name in SensorFlags._fields))
        command(*args, flags=flags, **rest)

    flagged: _Command = with_flags
    for flag, metavar, text in reversed(_FLAGS):
        option = click.option(flag, metavar=f"[SENSOR=]{metavar}", multiple=True, help=text)
        flagged = option(flagged)
    return flagged


def _value_for(sensor: str, ids: Collection[str], typed: tuple[str, ...]) -> str:
    """A channel's own name may hold "=", so only a sensor's id counts before one."""
    own = [text.removeprefix(f"{sensor}=") for text in typed if text.startswith(f"{sensor}=")]
    shared = [text for text in typed if not text.startswith(tuple(f"{name}=" for name in ids))]
    return ["", *shared, *own][-1]


def _choice(bay: str, voltages: str, currents: str) -> "ChannelChoice":
    from waveform.files.channels.choice import ChannelChoice

    return ChannelChoice(bay or None, _names(voltages), _names(currents))


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())
