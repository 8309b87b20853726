"""Choosing among wheels, and checking that a set is whole. No index is ever asked."""

import zipfile
import zlib
from collections.abc import Iterable, Mapping
from email.parser import HeaderParser
from pathlib import Path
from typing import NamedTuple

from installer.exceptions import InstallerError
from installer.sources import WheelFile
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.tags import Tag, sys_tags
from packaging.utils import canonicalize_name, parse_wheel_filename
from packaging.version import Version

from gateway.updates.errors import ReleaseError
from gateway.updates.formats import File

PROJECT = "wavegate"
WHEEL_FAULTS = zipfile.BadZipFile, zlib.error, InstallerError, KeyError, ValueError


class Wheel(NamedTuple):
    project: str
    version: Version
    python: SpecifierSet
    requirements: list[Requirement]
    unpacked_bytes: int


def open_wheel(path: Path, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(path)
    archive.filename = name  # the installer reads the project from it, and a download has no name
    return archive


def read_wheel(path: Path, name: str) -> Wheel:
    try:
        project, version, _, _ = parse_wheel_filename(name)
        with open_wheel(path, name) as archive:
            headers = HeaderParser().parsestr(WheelFile(archive).read_dist_info("METADATA"))
            return Wheel(
                project,
                version,
                SpecifierSet(headers.get("Requires-Python", "")),
                [Requirement(line) for line in headers.get_all("Requires-Dist", [])],
                sum(member.file_size for member in archive.infolist()),
            )
    except (*WHEEL_FAULTS, AssertionError) as error:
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


def require_whole(wheels: Iterable[Wheel], environment: Mapping[str, str] | None) -> None:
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
