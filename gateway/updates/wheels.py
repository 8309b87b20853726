"""Which wheels a gateway needs, whether a set is complete, and installing it with no index."""

import hashlib
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from email.parser import HeaderParser
from pathlib import Path
from typing import NamedTuple

from installer.exceptions import InstallerError
from installer.sources import WheelFile
from packaging.markers import default_environment
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.tags import Tag, sys_tags
from packaging.utils import canonicalize_name, parse_wheel_filename
from packaging.version import Version

from gateway.updates import environment
from gateway.updates.client import require_room
from gateway.updates.errors import ReleaseError
from gateway.updates.formats import File

PROJECT = "wavegate"
_GATEWAY_EXTRA = "gateway"  # lists that part of wavegate's requirements which a gateway loads
_WHEEL_FAULTS = zipfile.BadZipFile, zlib.error, InstallerError, KeyError, ValueError
# Far above a real release; stops a zip bomb from filling the disk.
_MAX_UNPACKED_BYTES = 2_000_000_000

_Machine = Mapping[str, str] | None  # its markers; None counts only unconditional requirements


class Wheel(NamedTuple):
    project: str
    version: Version
    python: SpecifierSet
    requirements: list[Requirement]
    unpacked_bytes: int = 0

    @classmethod
    def described(cls, name: str, metadata: str, unpacked_bytes: int = 0) -> "Wheel":
        project, version, _, _ = parse_wheel_filename(name)
        headers = HeaderParser().parsestr(metadata)
        requirements = [Requirement(line) for line in headers.get_all("Requires-Dist", [])]
        python = SpecifierSet(headers.get("Requires-Python", ""))
        return cls(project, version, python, requirements, unpacked_bytes)

    @property
    def gateway_requirements(self) -> list[Requirement]:
        """Of wavegate's own wheel. Release 0.1.0 does not list them apart."""
        in_extra = (r for r in self.requirements if r.marker and not r.marker.evaluate())
        listed = [r for r in in_extra if r.marker and r.marker.evaluate({"extra": _GATEWAY_EXTRA})]
        return [Requirement(f"{need.name}{need.specifier}") for need in listed]


def read_wheel(path: Path, name: str) -> Wheel:
    try:
        with environment.open_wheel(path, name) as archive:
            size_bytes = sum(member.file_size for member in archive.infolist())
            return Wheel.described(name, WheelFile(archive).read_dist_info("METADATA"), size_bytes)
    except (*_WHEEL_FAULTS, AssertionError) as error:
        raise ReleaseError(f"{name} is not a sound wheel: {error}") from error


def project_of(file: File) -> str:
    return parse_wheel_filename(file.name)[0]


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


def require_complete(wheels: Iterable[Wheel], machine: _Machine) -> None:
    """Raise ReleaseError unless a gateway has all that it needs."""
    by_project: dict[str, list[Wheel]] = {}
    for wheel in map(_for_gateway, wheels):
        by_project.setdefault(wheel.project, []).append(wheel)
    needs, seen = [Requirement(PROJECT)], set()
    while needs:
        need = needs.pop()
        candidates = by_project.get(canonicalize_name(need.name), [])
        fitting = [wheel for wheel in candidates if _meets(wheel, need, machine)]
        if not fitting:
            raise ReleaseError(f"it has no wheel for {need}{_in_words(machine)}")
        if need not in seen:
            seen.add(need)
            needs += [r for r in fitting[0].requirements if _applies(r, need, machine)]


def centre_only(wheels: Sequence[Wheel]) -> set[str]:
    """The projects that wavegate requires, and that no gateway does on any machine."""

    def reached(among: Iterable[Wheel]) -> set[str]:
        links = {
            (wheel.project, canonicalize_name(need.name))
            for wheel in among
            for need in wheel.requirements
            if "extra" not in str(need.marker)
        }
        found = {PROJECT}
        while more := {needed for project, needed in links if project in found} - found:
            found |= more
        return found

    return reached(wheels) - reached(map(_for_gateway, wheels))


def _for_gateway(wheel: Wheel) -> Wheel:
    listed = wheel.gateway_requirements if wheel.project == PROJECT else None
    return wheel._replace(requirements=listed) if listed else wheel


def _meets(wheel: Wheel, need: Requirement, machine: _Machine) -> bool:
    runs = machine is None or wheel.python.contains(machine["python_full_version"], True)
    return runs and need.specifier.contains(wheel.version, True)


def _applies(need: Requirement, parent: Requirement, machine: _Machine) -> bool:
    if need.marker is None or machine is None:
        return need.marker is None
    return any(need.marker.evaluate({**machine, "extra": e}) for e in {"", *parent.extras})


def _in_words(machine: _Machine) -> str:
    if machine is None:
        return ""
    return f" on {machine['platform_machine']} with Python {machine['python_version']}"


def software_name(wheels: Iterable[File]) -> str:
    hashes = sorted(file.sha256 for file in wheels)
    return hashlib.sha256(repr((hashes, sys.version_info[:2])).encode()).hexdigest()[:16]


def install_software(
    home: Path, wheels: Iterable[File], fetch: Callable[[File], Path], stores: Sequence[Path]
) -> None:
    """Fetch and unpack, into the first store, only the wheels that no store has yet."""
    if environment.is_complete(home):
        return
    files = sorted(wheels, key=lambda file: project_of(file) != PROJECT)
    packages = {file: _place_of(file, stores) for file in files}
    paths = {file: fetch(file) for file in files if not packages[file].exists()}
    described = [
        read_wheel(paths[file], file.name) if file in paths else _read_package(file, package)
        for file, package in packages.items()
    ]
    require_complete(described, {key: str(value) for key, value in default_environment().items()})
    size_bytes = sum(wheel.unpacked_bytes for wheel in described)
    if size_bytes > _MAX_UNPACKED_BYTES:
        raise ReleaseError(f"its wheels unpack to over {_MAX_UNPACKED_BYTES / 1e6:,.0f} MB")
    require_room(stores[0], size_bytes)
    for file, path in paths.items():
        try:
            environment.unpack(path, file.name, packages[file])
        except _WHEEL_FAULTS as error:
            raise ReleaseError(f"{file.name} cannot be installed: {error}") from error
    shutil.rmtree(home, ignore_errors=True)
    environment.create(home, list(packages.values()))


def _place_of(file: File, stores: Sequence[Path]) -> Path:
    places = [store / environment.package_name(file.sha256) for store in stores]
    return next((place for place in places if place.exists()), places[0])


def _read_package(file: File, package: Path) -> Wheel:
    metadata = "".join(path.read_text() for path in package.glob("*.dist-info/METADATA"))
    return Wheel.described(file.name, metadata)
