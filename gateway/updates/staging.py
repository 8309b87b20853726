"""Filling the spare slot, while the gateway goes on measuring from the other."""

import contextlib
import shutil
import subprocess
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from gateway.updates import environment
from gateway.updates.client import Downloads
from gateway.updates.errors import ReleaseError, UpdateError
from gateway.updates.formats import File, Release
from gateway.updates.settings import UpdateSite
from gateway.updates.slots import Slot, SlotContents, gateway_command
from gateway.updates.wheels import (
    fitting_this_machine,
    install_software,
    project_of,
    software_name,
)
from waveform.errors import InputError

_CHECK_WITHIN_S = 600  # generous, as the check compiles all the code on a slow processor


def stage(
    site: UpdateSite, release: Release, spare: Slot, proven: Slot | None, python: str
) -> None:
    """`python` is that of the first install, whose packages a release may share."""
    share = _share(release, site)
    files = _files(share)
    if sum(file.size for file in files) > site.settings.max_release_mb * 1e6:
        raise UpdateError(f"release {release.name} is larger than max_release_mb allows")
    downloads = Downloads(site)
    kept = files + _files_in(proven)
    downloads.keep_only(kept)
    paths = {file: downloads.fetch(file) for file in files if file not in share.wheels}

    if spare.path.exists():
        shutil.rmtree(spare.path)
    spare.firmware.mkdir(parents=True)
    home = site.folder / "software" / software_name(share.wheels)
    stores = [folder / environment.PACKAGES for folder in (site.folder, Path(python).parents[1])]
    _remove_software_but(home, proven)
    environment.remove_packages_but(stores[0], {environment.package_name(f.sha256) for f in kept})
    if release.wheels:
        install_software(home, share.wheels, downloads.fetch, stores)
        spare.software.symlink_to(Path("../../software", home.name))
    if share.model:
        shutil.copyfile(paths[share.model], spare.model)
    for file in share.firmware:
        shutil.copyfile(paths[file], spare.firmware / file.name)
    settings = tuple(_read_settings(paths[file]) for file in share.settings_for(site.identity))
    spare.contents_file.write_bytes(SlotContents(release=share, settings=settings).encode())
    environment.sync_tree(spare.path.parent)


def require_startable(site: UpdateSite, spare: Slot, proven: Slot | None, python: str) -> None:
    """Have the new software load its settings and its code. This also compiles that code."""
    if failure := _check_failure(gateway_command(python, site.config, spare)):
        # Someone may be halfway through editing the gateway's own file.
        if failure == _check_failure(gateway_command(python, site.config, proven)):
            raise UpdateError(failure)
        raise ReleaseError(f"it cannot start: {failure}")
    if spare.software.exists():
        # A torn .pyc would stop it for good.
        environment.sync_tree(site.folder / environment.PACKAGES)


def damage_to(site: UpdateSite, slot: Slot, python: str) -> str | None:
    """Why the slot cannot start, if the first install can."""
    failure = _check_failure(gateway_command(python, site.config, slot))
    if failure is None or _check_failure(gateway_command(python, site.config, None)):
        return None
    return failure


def _share(release: Release, site: UpdateSite) -> Release:
    try:
        wanted = (file for file in release.wheels if project_of(file) not in release.centre_only)
        wheels = tuple(fitting_this_machine(wanted))
    except ValueError as error:
        raise ReleaseError(str(error)) from error
    login = site.identity.login
    own = {login: release.gateways[login]} if login in release.gateways else {}
    firmware = release.firmware if site.firmware_port else ()
    return replace(release, wheels=wheels, firmware=firmware, gateways=own)


def _files(share: Release) -> list[File]:
    files = *share.wheels, share.model, *share.firmware, share.settings, *share.gateways.values()
    return [file for file in files if file]


def _files_in(slot: Slot | None) -> list[File]:
    with contextlib.suppress(OSError, InputError):
        return _files(slot.contents().release) if slot else []
    return []


def _remove_software_but(wanted: Path, proven: Slot | None) -> None:
    wanted.parent.mkdir(exist_ok=True)
    kept = wanted.name, proven and proven.software.resolve().name
    for home in wanted.parent.iterdir():
        if home.name not in kept:
            environment.mark_incomplete(home)
            shutil.rmtree(home)


def _read_settings(path: Path) -> dict[str, Any]:
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ReleaseError(f"its settings cannot be read: {error}") from error


def _check_failure(command: list[str]) -> str | None:
    try:
        check = subprocess.run(
            [*command, "--check"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_CHECK_WITHIN_S,
        )
    except subprocess.TimeoutExpired:
        return f"its check did not end in {_CHECK_WITHIN_S} s"
    except FileNotFoundError:
        return "its Python is missing"
    if check.returncode == 0:
        return None
    last_line = check.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return last_line.removeprefix("wavegate: ") or f"its check ended with {check.returncode}"
