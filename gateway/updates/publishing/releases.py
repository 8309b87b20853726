"""A release's way: published to the canaries, then promoted to all or withdrawn."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from gateway.updates.formats import (
    INSTALLED,
    MAX_MANIFEST_BYTES,
    PLAN_TARGET,
    RELEASE_NAME,
    Plan,
    Release,
    Versioned,
    read_document,
    release_target,
)
from gateway.updates.publishing.parts import Parts, gather
from gateway.updates.publishing.repository import Repository
from waveform.errors import WavegateError


def create(folder: Path, now: datetime | None = None) -> Repository:
    with Repository.created(folder, now) as repository:
        _add(repository, release_target(INSTALLED), Release(name=INSTALLED))
        _add(repository, PLAN_TARGET, Plan())
    return repository


def read_plan(repository: Repository) -> Plan:
    return read_document(repository.target_path(PLAN_TARGET), Plan)


def read_release(repository: Repository, name: str) -> Release:
    if release_target(name) not in repository:
        raise WavegateError(f"no release is named {name!r}")
    return read_document(repository.target_path(release_target(name)), Release)


def publish(repository: Repository, name: str, parts: Parts, base: str | None = None) -> Release:
    """Offer the canaries a new release. It builds on `base`, by default the stable one."""
    if not re.match(RELEASE_NAME, name):
        raise WavegateError("a release's name is up to 64 letters, digits, dots and dashes")
    if release_target(name) in repository:
        raise WavegateError(f"release {name} exists, and never changes; choose another name")
    plan = read_plan(repository)
    if not plan.canaries:
        raise WavegateError("there is no canary group yet; name it with `wavegate update canaries`")
    earlier = read_release(repository, base or plan.stable)
    release = replace(earlier, name=name, **gather(parts, repository.add_file))
    _add(repository, release_target(name), release)
    _adopt(repository, replace(plan, candidate=name))
    return release


def promote(repository: Repository, name: str | None = None) -> None:
    """Offer every gateway the canaries' release, or one that they were all offered before."""
    plan = read_plan(repository)
    if (name := name or plan.candidate) is None:
        raise WavegateError("no release is with the canaries; publish one first")
    if name != plan.candidate and name not in plan.promoted:
        read_release(repository, name)
        raise WavegateError(f"release {name} is not with the canaries, and was never promoted")
    promoted = (*(earlier for earlier in plan.promoted if earlier != name), name)
    _adopt(repository, replace(plan, promoted=promoted, candidate=None))


def withdraw(repository: Repository) -> None:
    """Send the canaries back to the stable release."""
    plan = read_plan(repository)
    if plan.candidate is None:
        raise WavegateError("no release is with the canaries; to go back, promote an earlier one")
    _adopt(repository, replace(plan, candidate=None))


def set_canaries(repository: Repository, names: Sequence[str]) -> None:
    for name in names:
        if not name.isprintable() or ("/" not in name and name != "*"):
            raise WavegateError(f"a canary is FEEDER/SENSOR, such as 'north/*', not {name!r}")
    _adopt(repository, replace(read_plan(repository), canaries=tuple(names)))


def _adopt(repository: Repository, plan: Plan) -> None:
    _add(repository, PLAN_TARGET, plan)
    repository.commit()


def _add(repository: Repository, target: str, document: Versioned) -> None:
    content = document.encode()
    if len(content) > MAX_MANIFEST_BYTES:
        raise WavegateError(f"{target} would be over the limit of {MAX_MANIFEST_BYTES:,} bytes")
    repository.add_target(target, content)
