"""What `wavegate update` prints of a repository, and of a gateway."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from waveform.errors import InputError, WavegateError
from waveform.timebase import to_iso
from wavegate.cli.output import print_json, print_table, warn

if TYPE_CHECKING:
    from gateway.updates.formats import Plan, Release
    from gateway.updates.publishing.canaries import Canary
    from gateway.updates.publishing.repository import Repository

_LOCATOR = Path("/etc/wavegate/locator.toml")


@contextlib.contextmanager
def shown_afterwards(
    folder: Path, as_json: bool, locator: Path | None = None, *, with_canaries: bool = False
) -> Iterator["Repository"]:
    from gateway.updates.publishing.releases import read_plan, read_release
    from gateway.updates.publishing.repository import Repository

    with Repository.opened(folder) as repository:
        yield repository
        plan, roles = read_plan(repository), repository.roles()
        offers = {"canaries": plan.candidate, "all": plan.stable}
        releases = {group: read_release(repository, name) for group, name in offers.items() if name}
    for state in roles:
        if state.is_due:
            step = "run" if state.has_key else "bring back its key, and run"
            warn(f"{state.role} is valid until {state.expires:%Y-%m-%d}; {step} `refresh`")
    canaries = _canaries(plan, locator) if with_canaries and plan.candidate else []
    if as_json:
        groups = {"stable": plan.stable, "candidate": plan.candidate, "canaries": plan.canaries}
        states = {"canary_states": [canary._asdict() for canary in canaries]}
        rest = {"promoted": plan.promoted, "roles": [state._asdict() for state in roles]}
        print_json(groups | states | rest)
        return
    rows = [(group, release.name, _describe(release)) for group, release in releases.items()]
    print_table(("offered to", "release", "holds"), rows)
    click.echo(f"\nCanaries: {', '.join(plan.canaries) or 'none'}")
    click.echo(f"Promoted so far: {', '.join(plan.promoted)}\n")
    keys = [(s.role, s.version, s.expires.date(), "here" if s.has_key else "away") for s in roles]
    print_table(("role", "version", "expires", "key"), keys)
    _print_canaries(plan, canaries)


def consult_canaries(plan: "Plan", locator: Path | None, *, force: bool, as_json: bool) -> None:
    """Show how they fare on the candidate, and refuse it if one has rolled it back."""
    from gateway.updates.publishing.canaries import objection

    canaries = _canaries(plan, locator)
    if not as_json:
        _print_canaries(plan, canaries)
    if (reason := objection(canaries)) and not force:
        raise WavegateError(f"{plan.candidate} is not promoted without --force, as {reason}")
    if canaries and all(canary.state != "current" for canary in canaries):
        warn(f"no canary has proven {plan.candidate}")


def _canaries(plan: "Plan", locator: Path | None) -> list["Canary"]:
    from gateway.updates.publishing.canaries import canaries_on_candidate
    from locator.config import load_config
    from locator.storage.store import Store, is_postgres_url

    if locator is None and not os.access(_LOCATOR, os.R_OK):
        warn("the canaries' state is not known here; give --locator with the locator's file")
        return []
    database = load_config(locator or _LOCATOR).database
    if not (is_postgres_url(database) or Path(database).exists()):
        raise InputError(database, "the locator has not made this database yet")
    with Store(database) as store:
        beats = {state.gateway: state.heartbeat for state in store.gateways()}
    rollouts = {gateway: beat.rollout if beat else None for gateway, beat in beats.items()}
    return canaries_on_candidate(plan, rollouts)


def _print_canaries(plan: "Plan", canaries: list["Canary"]) -> None:
    if canaries:
        click.echo()
        print_table(("canary", f"on {plan.candidate}", "reason"), canaries)
        click.echo()


def _describe(release: "Release") -> str:
    wheels_mb = sum(file.size for file in release.wheels) / 1e6
    parts = (
        release.wheels and f"wheels ({len(release.wheels)}, {wheels_mb:,.1f} MB)",
        release.model and f"model {release.model.sha256[:12]}",
        release.firmware and "firmware",
        release.settings and "settings",
        release.gateways and f"single gateways' settings ({len(release.gateways)})",
    )
    return ", ".join(part for part in parts if isinstance(part, str)) or "no change"


def show_gateway(config: Path, as_json: bool) -> None:
    from gateway.updates.errors import file_errors
    from gateway.updates.ledger import read_ledger, read_rollout
    from gateway.updates.settings import load_site
    from gateway.updates.slots import slot_to_run

    folder = load_site(config).folder
    with file_errors(folder):
        ledger = read_ledger(folder)
        slot = slot_to_run(folder, ledger)
    on_trial = slot is not None and slot.path.name == ledger.spare
    rollout = read_rollout(folder, ledger.offered if on_trial else ledger.release)
    if as_json:
        print_json(rollout)
        return
    checked = f"{to_iso(rollout.checked_ns)[:19]}Z" if rollout.checked_ns else "never"
    click.echo(f"state:    {rollout.state}" + (f": {rollout.reason}" if rollout.reason else ""))
    click.echo(f"release:  {rollout.release}\noffered:  {rollout.offered}")
    click.echo(f"canary:   {'yes' if rollout.canary else 'no'}\nverified: {checked}")
