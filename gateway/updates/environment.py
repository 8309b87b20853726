"""A virtual environment that only points to its wheels, each unpacked in a folder of its own.

Environments share those folders, so a release writes only the wheels that it changes. A bundle
runs this before anything is installed, so it imports only the standard library and `installer`.
"""

import contextlib
import os
import shutil
import sysconfig
import venv
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

import installer
from installer.destinations import SchemeDictionaryDestination
from installer.sources import WheelFile

from waveform.files.atomic import write_atomically

PACKAGES = "packages"  # in the updater's folder, and in a first install from a bundle
_COMPLETE = "complete"


def package_name(sha256: str) -> str:
    return sha256[:16]


def open_wheel(path: Path, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(path)
    archive.filename = name  # the installer reads the project from it, and a download has no name
    return archive


def unpack(wheel: Path, name: str, package: Path) -> None:
    """The folder appears whole or not at all."""
    draft = package.with_suffix(".part")
    shutil.rmtree(draft, ignore_errors=True)
    scheme = {"purelib": str(draft), "platlib": str(draft)}
    scheme |= {part: str(draft / f".{part}") for part in ("scripts", "data", "headers")}
    destination = SchemeDictionaryDestination(scheme, "python", "posix", overwrite_existing=True)
    with open_wheel(wheel, name) as archive:
        installer.install(WheelFile(archive), destination, {"INSTALLER": b"wavegate"})
    sync_tree(draft)
    draft.rename(package)
    _sync(package.parent)


def remove_packages_but(store: Path, kept: Collection[str]) -> None:
    store.mkdir(exist_ok=True)
    for package in sorted(store.iterdir(), reverse=True):  # a draft before its package
        if package.name not in kept:
            shutil.rmtree(package.rename(package.with_suffix(".part")))


def create(home: Path, packages: Sequence[Path]) -> None:
    """Make or remake an environment. Only this last step's mark makes it count as complete."""
    mark_incomplete(home)
    venv.create(home, symlinks=True)
    scheme = sysconfig.get_paths("venv", {"base": str(home), "platbase": str(home)})
    lines = "".join(f"import site; site.addsitedir({str(folder)!r})\n" for folder in packages)
    write_atomically(Path(scheme["purelib"], "wavegate.pth"), lines.encode())
    sync_tree(home)
    write_atomically(home / _COMPLETE, "".join(f"{folder}\n" for folder in packages).encode())


def is_complete(home: Path) -> bool:
    """One from release 0.1.0 holds its packages itself, and lists none."""
    try:
        return all(Path(line).is_dir() for line in (home / _COMPLETE).read_text().splitlines())
    except (FileNotFoundError, UnicodeDecodeError):
        return False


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
