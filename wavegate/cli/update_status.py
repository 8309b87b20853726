"""What `wavegate update` prints of a repository, and of a gateway."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from waveform.timebase import to_iso
from wavegate.cli.output import print_json, print_table, warn

if TYPE_CHECKING:
    from gateway.updates.formats import Release
    from gateway.updates.publishing.repository import Repository


@contextlib.contextmanager
def shown_afterwards(folder: Path, as_json: bool) -> Iterator["Repository"]:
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
    if as_json:
        groups = {"stable": plan.stable, "candidate": plan.candidate, "canaries": plan.canaries}
        print_json(groups | {"promoted": plan.promoted, "roles": [s._asdict() for s in roles]})
        return
    rows = [(group, release.name, _describe(release)) for group, release in releases.items()]
    print_table(("offered to", "release", "holds"), rows)
    click.echo(f"\nCanaries: {', '.join(plan.canaries) or 'none'}")
    click.echo(f"Promoted so far: {', '.join(plan.promoted)}\n")
    keys = [(s.role, s.version, s.expires.date(), "here" if s.has_key else "away") for s in roles]
    print_table(("role", "version", "expires", "key"), keys)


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
