"""Choosing a complete set of wheels, and making a virtual environment of them with no index."""

import contextlib
import hashlib
import os
import shutil
import sys
import sysconfig
import venv
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from email.parser import HeaderParser
from pathlib import Path
from typing import NamedTuple

import installer
from installer.destinations import SchemeDictionaryDestination
from installer.exceptions import InstallerError
from installer.sources import WheelFile
from packaging.markers import default_environment
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.tags import Tag, sys_tags
from packaging.utils import canonicalize_name, parse_wheel_filename
from packaging.version import Version

from gateway.updates.client import require_room
from gateway.updates.errors import ReleaseError
from gateway.updates.formats import File
from waveform.files.atomic import write_atomically

PROJECT = "wavegate"
_WHEEL_FAULTS = zipfile.BadZipFile, zlib.error, InstallerError, KeyError, ValueError

# Far above a real release; stops a zip bomb from filling the disk.
_MAX_UNPACKED_BYTES = 2_000_000_000
_COMPLETE = "complete"


class Wheel(NamedTuple):
    project: str
    version: Version
    python: SpecifierSet
    requirements: list[Requirement]
    unpacked_bytes: int


def _open_wheel(path: Path, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(path)
    archive.filename = name  # the installer reads the project from it, and a download has no name
    return archive


def read_wheel(path: Path, name: str) -> Wheel:
    try:
        project, version, _, _ = parse_wheel_filename(name)
        with _open_wheel(path, name) as archive:
            headers = HeaderParser().parsestr(WheelFile(archive).read_dist_info("METADATA"))
            return Wheel(
                project,
                version,
                SpecifierSet(headers.get("Requires-Python", "")),
                [Requirement(line) for line in headers.get_all("Requires-Dist", [])],
                sum(member.file_size for member in archive.infolist()),
            )
    except (*_WHEEL_FAULTS, AssertionError) as error:
        raise ReleaseError(f"{name} is not a sound wheel: {error}") from error


def fitting_this_machine(files: Iterable[File]) -> list[File]:
    """For each project, the wheel that pip would prefer here."""
    ranks: dict[Tag, int] = {}
    for tag in sys_tags():
        ranks.setdefault(tag, len(ranks))
    choices: dict[str, list[tuple[int, str, File]]] = {}
    for file in files:
        project, _, _, tags = parse_wheel_filename(file.name)
        if fitting := [ranks[tag] for tag in tags if tag in ranks]:
            choices.setdefault(project, []).append((min(fitting), file.name, file))
    return [min(choices[project])[-1] for project in sorted(choices)]


def require_complete(wheels: Iterable[Wheel], environment: Mapping[str, str] | None) -> None:
    """Follow wavegate's requirements. With no environment, only the unconditional ones."""
    by_project: dict[str, list[Wheel]] = {}
    for wheel in wheels:
        by_project.setdefault(wheel.project, []).append(wheel)
    needs, seen = [Requirement(PROJECT)], set()
    while needs:
        need = needs.pop()
        candidates = by_project.get(canonicalize_name(need.name), [])
        fitting = [wheel for wheel in candidates if _meets(wheel, need, environment)]
        if not fitting:
            raise ReleaseError(f"it has no wheel for {need}{_machine(environment)}")
        if need not in seen:
            seen.add(need)
            needs += [r for r in fitting[0].requirements if _applies(r, need, environment)]


def _meets(wheel: Wheel, need: Requirement, environment: Mapping[str, str] | None) -> bool:
    runs = environment is None or wheel.python.contains(environment["python_full_version"], True)
    return runs and need.specifier.contains(wheel.version, True)


def _applies(need: Requirement, parent: Requirement, environment: Mapping[str, str] | None) -> bool:
    if need.marker is None or environment is None:
        return need.marker is None
    return any(need.marker.evaluate({**environment, "extra": e}) for e in {"", *parent.extras})


def _machine(environment: Mapping[str, str] | None) -> str:
    if environment is None:
        return ""
    return f" on {environment['platform_machine']} with Python {environment['python_version']}"


def software_name(wheels: Mapping[File, Path]) -> str:
    hashes = sorted(file.sha256 for file in wheels)
    return hashlib.sha256(repr((hashes, sys.version_info[:2])).encode()).hexdigest()[:16]


def install_software(home: Path, wheels: Mapping[File, Path]) -> None:
    """It does nothing if `home` is complete. What a cut-off run left there is thrown away."""
    complete = home / _COMPLETE
    if complete.exists():
        return
    if home.exists():
        shutil.rmtree(home)
    described = [read_wheel(path, file.name) for file, path in wheels.items()]
    require_complete(described, {key: str(value) for key, value in default_environment().items()})
    size_bytes = sum(wheel.unpacked_bytes for wheel in described)
    if size_bytes > _MAX_UNPACKED_BYTES:
        raise ReleaseError(f"its wheels unpack to over {_MAX_UNPACKED_BYTES / 1e6:,.0f} MB")
    require_room(home.parent, size_bytes)
    venv.create(home, symlinks=True)
    for file, path in wheels.items():
        _unpack(path, file.name, home)
    sync_tree(home)
    write_atomically(complete, b"")


def mark_incomplete(home: Path) -> None:
    """An incomplete environment is never used, and the next install replaces it."""
    with contextlib.suppress(FileNotFoundError):
        (home / _COMPLETE).unlink()
        _sync(home)


def sync_tree(top: Path) -> None:
    """Put a folder on the SD card, with all that it holds and its own name."""
    for folder, _, names in os.walk(top):
        for path in (Path(folder, name) for name in names):
            if not path.is_symlink():
                _sync(path)
        _sync(Path(folder))
    _sync(top.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _unpack(path: Path, name: str, home: Path) -> None:
    scheme = sysconfig.get_paths("venv", {"base": str(home), "platbase": str(home)})
    scheme["headers"] = str(home / "include")
    destination = SchemeDictionaryDestination(
        scheme, str(home / "bin/python"), "posix", overwrite_existing=True
    )
    try:
        with _open_wheel(path, name) as archive:
            installer.install(WheelFile(archive), destination, {"INSTALLER": b"wavegate"})
    except _WHEEL_FAULTS as error:
        raise ReleaseError(f"{name} cannot be installed: {error}") from error
