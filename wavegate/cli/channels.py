"""The flags that choose among a record's channels, for every command that reads records."""

import functools
from collections.abc import Callable
from typing import Any

import click

_NAMES = "by name or number, for phases a, b and c; or 'none'."


def channel_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --bay, --voltages and --currents, and pass them on as `choice`, a ChannelChoice."""

    @click.option("--bay", metavar="BAY", help="The bay to use, by number or a part of its name.")
    @click.option("--voltages", metavar="A,B,C", default="", help=f"Voltage channels {_NAMES}")
    @click.option("--currents", metavar="A,B,C", default="", help=f"Current channels {_NAMES}")
    @functools.wraps(command)
    def with_choice(*args: Any, bay: str | None, voltages: str, currents: str, **rest: Any) -> None:
        from waveform.files.channels.choice import ChannelChoice

        command(*args, choice=ChannelChoice(bay, _names(voltages), _names(currents)), **rest)

    return with_choice


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())
