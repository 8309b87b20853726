"""`wavegate demo`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click
from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as ProgressBar

from bench.demo.show import DemoResult, Match, Progress, describe_injected, open_demo
from locator.location.description import describe_what, public_fields
from wavegate.cli.output import json_option, print_json, print_table

_COLUMNS = ("injected", "at m", "found at m", "95 % within", "found")


@click.command("demo")
@click.option(
    "--rough",
    is_flag=True,
    help="Add drifting clocks, a PPS dropout, damaged and lost frames, and e-field sensors.",
)
@click.option(
    "--serve",
    "port",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="Go on running until Ctrl-C, with the console on this port of 127.0.0.1.",
)
@json_option
def command(rough: bool, port: int | None, as_json: bool) -> None:
    """Run five gateways, a broker and the locator on the simulated IEEE 33-bus feeder.

    The exit status is 1 unless every event is put on the right bus.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the gateways are stopped too
    with open_demo(rough=rough, port=port) as demo:
        if demo.console_url:
            click.echo(f"The console is at {demo.console_url}", err=True)
        with _progress() as progress:
            outcome = demo.first_round(progress)
        (_print_as_json if as_json else _print_for_person)(outcome)
        if demo.console_url:
            click.echo(f"Events keep coming at {demo.console_url}. Ctrl-C stops.", err=True)
            with suppress(KeyboardInterrupt):
                demo.keep_running()
            return
    sys.exit(0 if all(match.is_right for match in outcome.matches) else 1)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line for each step."""
    if sys.stderr.isatty():
        columns = BarColumn(), TextColumn("{task.description}")
        with ProgressBar(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda text, done: bar.update(task, description=text, completed=done)
        return
    said = set()

    def say_once(text: str, _: float) -> None:
        if text not in said:
            said.add(text)
            click.echo(text, err=True)

    yield say_once


def _print_as_json(outcome: DemoResult) -> None:
    for match in outcome.matches:
        event = match.injected
        print_json(
            {
                "injected": {
                    "kind": event.kind,
                    "bus": match.bus,
                    "phases": event.phases,
                    "distance_m": match.distance_m,
                },
                "found": public_fields(match.found) if match.found else {"kind": None, "bus": None},
                "sent_bytes": match.sent_bytes,
            }
        )


def _print_for_person(outcome: DemoResult) -> None:
    click.echo()
    print_table(_COLUMNS, map(_row, outcome.matches))
    click.echo()
    if sag := outcome.sag:
        lasted = f" for {sag.duration_s * 1e3:.0f} ms" if sag.duration_s else ""
        click.echo(
            f"A sag arrived: {sag.magnitude_pu:.2f} pu{lasted}, type {sag.type}, cause {sag.cause}."
        )
    if outcome.oscillations:
        parts = sorted(outcome.oscillations, key=lambda part: part.frequency_hz)
        listed = " and ".join(f"{o.amplitude_pu:.1%} at {o.frequency_hz:.1f} Hz" for o in parts)
        click.echo(f"An oscillation arrived: {listed} in the substation's {parts[0].quantity}.")
    click.echo("The lateral has no sensor, and its fault lay between two buses.")
    sent_bytes = sum(match.sent_bytes for match in outcome.matches)
    right = sum(match.is_right for match in outcome.matches)
    click.echo(
        f"{right} of {len(outcome.matches)} events are on the right bus. Their reports took "
        f"{sent_bytes:,} bytes; the ADCs made {outcome.raw_bytes:,} raw bytes."
    )


def _row(match: Match) -> tuple[object, ...]:
    injected, found = (describe_injected(match.injected), f"{match.distance_m:,.0f}"), match.found
    if found is None:
        return (*injected, None, None, "nothing")
    at = found.distance_m and f"{found.distance_m:,.0f}"
    within = found.interval_m and "{:,.0f} to {:,.0f}".format(*found.interval_m)
    return (*injected, at, within, describe_what(found))
