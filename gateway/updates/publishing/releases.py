"""Gathers a release's parts, publishes it to the canaries, and promotes or withdraws it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import msgspec
from msgspec.structs import replace

from firmware_interface.flashing import read_firmware
from gateway.updates.errors import ReleaseError
from gateway.updates.formats import (
    FILE_NAME,
    INSTALLED,
    MAX_MANIFEST_BYTES,
    PLAN_TARGET,
    RELEASE_NAME,
    File,
    Plan,
    Release,
    Versioned,
    read_document,
    release_target,
)
from gateway.updates.overlay import load_overlay
from gateway.updates.publishing.repository import Repository
from gateway.updates.wheels import centre_only, read_wheel, require_complete
from models.classifier import EventClassifier
from waveform.errors import InputError, WavegateError
from waveform.protocol.topics import GatewayId

_Store = Callable[[str, bytes], File]


class Parts(NamedTuple):
    """Where each is found. One that is None stays as in the release that this one builds on."""

    wheels: Path | None = None
    model: Path | None = None
    firmware: Path | None = None
    settings: Path | None = None
    gateways: Path | None = None


def _gather(parts: Parts, store: _Store) -> dict[str, Any]:
    """The fields of a Release that the given parts fill."""
    readers = _model, _firmware, _settings, _gateways
    given = zip(Parts._fields[1:], parts[1:], readers, strict=True)
    fields = _wheels(parts.wheels, store) if parts.wheels else {}
    return fields | {field: read(path, store) for field, path, read in given if path}


def _wheels(folder: Path, store: _Store) -> dict[str, Any]:
    paths = [path for path in _listed(folder) if path.suffix == ".whl"]
    try:
        wheels = [read_wheel(path, _name(path)) for path in paths]
        require_complete(wheels, None)
    except ReleaseError as error:
        raise InputError(folder, str(error)) from error
    seen: dict[object, Path] = {}
    for wheel, path in zip(wheels, paths, strict=True):
        tags = tuple(path.stem.split("-")[-3:])
        if (other := seen.setdefault((wheel.project, tags), path)) != path:
            raise InputError(folder, f"it has both {other.name} and {path.name}; remove one")
    files = tuple(store(path.name, path.read_bytes()) for path in paths)
    return {"wheels": files, "centre_only": tuple(sorted(centre_only(wheels)))}


def _model(path: Path, store: _Store) -> File:
    if problem := EventClassifier.load(path).problem:
        raise WavegateError(problem)
    return store("model.tflite", path.read_bytes())


def _firmware(folder: Path, store: _Store) -> tuple[File, ...]:
    files = read_firmware(folder)
    return tuple(store(_name(folder / name), content) for name, content in files.items())


def _settings(path: Path, store: _Store) -> File:
    return store("settings.json", msgspec.json.encode(load_overlay(path), order="deterministic"))


def _gateways(folder: Path, store: _Store) -> dict[str, File]:
    """From FEEDER/SENSOR.toml, where %2F stands for a slash in a name."""
    files = {}
    for feeder in _listed(folder):
        for path in _listed(feeder) if feeder.is_dir() else [feeder]:
            if path == feeder or path.suffix.lower() != ".toml":
                raise InputError(path, "a gateway's settings belong in FEEDER/SENSOR.toml")
            names = (unicodedata.normalize("NFC", unquote(n)) for n in (feeder.name, path.stem))
            files[GatewayId(*names).login] = _settings(path, store)
    return files


def _listed(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _name(path: Path) -> str:
    if not re.match(FILE_NAME, path.name):
        raise InputError(path, "its name may have only letters, digits and ._+!-")
    return path.name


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
    release = replace(earlier, name=name, **_gather(parts, repository.add_file))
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
