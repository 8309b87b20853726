"""A virtual environment made from wheels alone."""

import contextlib
import hashlib
import os
import shutil
import sys
import sysconfig
import venv
from collections.abc import Mapping
from pathlib import Path

import installer
from installer.destinations import SchemeDictionaryDestination
from installer.sources import WheelFile
from packaging.markers import default_environment

from gateway.updates.downloads import require_room
from gateway.updates.errors import ReleaseError
from gateway.updates.formats import File
from gateway.updates.wheels import WHEEL_FAULTS, open_wheel, read_wheel, require_whole
from waveform.files.atomic import write_atomically

MAX_UNPACKED_BYTES = 2_000_000_000
_COMPLETE = "complete"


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
    require_whole(described, {key: str(value) for key, value in default_environment().items()})
    size_bytes = sum(wheel.unpacked_bytes for wheel in described)
    if size_bytes > MAX_UNPACKED_BYTES:
        raise ReleaseError(f"its wheels unpack to over {MAX_UNPACKED_BYTES / 1e6:,.0f} MB")
    require_room(home.parent, size_bytes)
    venv.create(home, symlinks=True)
    for file, path in wheels.items():
        _unpack(path, file.name, home)
    sync_tree(home)
    write_atomically(complete, b"")


def discredit_software(home: Path) -> None:
    """From now on it counts as a part, which is never used."""
    with contextlib.suppress(FileNotFoundError):
        (home / _COMPLETE).unlink()
        _sync(home)


def sync_tree(top: Path) -> None:
    """Put a folder on the card, with all that it holds and its own name."""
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
        with open_wheel(path, name) as archive:
            installer.install(WheelFile(archive), destination, {"INSTALLER": b"wavegate"})
    except WHEEL_FAULTS as error:
        raise ReleaseError(f"{name} cannot be installed: {error}") from error
