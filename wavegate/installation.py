"""Putting a service under systemd: its units, its user, its udev rules and its files' owners."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import msgspec

from gateway.updates.errors import file_errors
from waveform.errors import InputError, WavegateError
from waveform.files.atomic import write_atomically

USER = "wavegate"  # the locator's, as databases know it by this name
GATEWAY_USER = "wavegate-gateway"
GATEWAY_STATE = "/var/lib/wavegate-gateway"
CONFIG_FOLDER = Path("/etc/wavegate")
UPDATER_TIMER = "wavegate-updater.timer"

_PACKAGED = Path(__file__).with_name("systemd")  # in a wheel; a checkout has it one level up
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[1] / "systemd"
_SHIPPED_PYTHON = "/opt/wavegate/bin/python"
_HIDDEN = "/home", "/root", "/run/user", "/tmp", "/var/tmp"  # from the services, by their sandbox
_PLACES = {
    ".service": "etc/systemd/system/{}",
    ".timer": "etc/systemd/system/{}",
    ".rules": "etc/udev/rules.d/{}",
    ".sysusers": "etc/sysusers.d/wavegate.conf",
}


class Service(NamedTuple):
    files: tuple[str, ...]  # of those that are shipped
    enabled: tuple[str, ...]
    disabled: tuple[str, ...] = ()
    user: str = USER


class Installed(msgspec.Struct, frozen=True):
    files: list[str]
    enabled: tuple[str, ...]
    started: bool


def gateway_service(root: Path) -> Service:
    """Raises InputError if the configuration would not work under the units."""
    from gateway.config import read_config
    from gateway.updates.settings import UPDATER_FOLDER

    path = _config_file(root, "gateway", f"wavegate init {{}} --state {GATEWAY_STATE}")
    config = read_config(path).anchored(CONFIG_FOLDER)
    _require_within(path, "state", config.state, GATEWAY_STATE)
    if config.updates:
        _require_within(path, "updates.folder", config.updates.folder, UPDATER_FOLDER)
    _require_in_sight(root, path, _named_by_gateway(root))
    unit = "wavegate-gateway.service"
    files = unit, "wavegate-updater.service", UPDATER_TIMER, "99-wavegate.rules"
    if config.updates:
        return Service(files, (unit, UPDATER_TIMER), user=GATEWAY_USER)
    return Service(files, (unit,), (UPDATER_TIMER,), GATEWAY_USER)


def _named_by_gateway(root: Path) -> list[str]:
    from gateway.config import read_config

    path = CONFIG_FOLDER / "gateway.toml"
    config = read_config(under_root(root, path)).anchored(CONFIG_FOLDER)
    named = [str(path), config.calibration, config.model, config.updates and config.updates.root]
    named += msgspec.structs.astuple(config.mqtt.tls) if config.mqtt.tls else ()
    return [name for name in named if isinstance(name, str)]


def locator_service(root: Path) -> Service:
    from locator.config import LocatorConfig, load_config, load_feeders
    from locator.storage.store import is_postgres_url
    from waveform.files.toml import load_toml

    state = "/var/lib/wavegate-locator"
    path = _config_file(root, "locator", "cp examples/locator.toml {}")
    written = load_toml(path, LocatorConfig)
    config = written.anchored(CONFIG_FOLDER)
    if not is_postgres_url(config.database):
        _require_within(path, "database", config.database, state, f"{state}/locator.db")
    needed = [config.webhook.secret_file if config.webhook else None]
    needed += (config.console.certificate, config.console.key) if config.console else ()
    needed += msgspec.structs.astuple(config.mqtt.tls) if config.mqtt and config.mqtt.tls else ()
    _require_in_sight(root, path, needed)
    for pattern in written.feeders:
        _refuse_hidden(path, str(CONFIG_FOLDER / pattern))
    if root == Path("/") or not any(map(os.path.isabs, written.feeders)):
        load_feeders(load_config(path).feeders)
    return Service(("wavegate-locator.service",), ("wavegate-locator.service",))


def install(service: Service, root: Path, python: str | None, *, start: bool) -> Installed:
    """It can be run again at any time. Under another root, nothing is started."""
    python = python or sys.executable
    if not re.fullmatch(r"/[\w./+-]+", python, re.ASCII) or _is_hidden(python):
        raise WavegateError(f"a service cannot run {python}; install wavegate in /opt/wavegate")
    with file_errors(root):
        files = [_place(root, name, python) for name in (*service.files, "wavegate.sysusers")]
        run_command("systemd-sysusers", f"--root={root}", files[-1])
        _share_config(root, service.user)
    run_command("systemctl", f"--root={root}", "enable", *service.enabled)
    for unit in service.disabled:
        run_command("systemctl", f"--root={root}", "disable", unit)
    if started := start and root == Path("/"):
        load(service)
        run_command("systemctl", "restart", *service.enabled)
    return Installed(files, service.enabled, started)


def _config_file(root: Path, role: str, how_to_make: str) -> Path:
    path = under_root(root, CONFIG_FOLDER / f"{role}.toml")
    with file_errors(path):
        if not path.exists():
            command = how_to_make.format(shlex.quote(str(path)))
            raise InputError(path, f"it does not exist; make its folder, and run `{command}`")
    return path


def _require_within(config: Path, key: str, path: str, folder: str, example: str = "") -> None:
    if not Path(os.path.normpath(path)).is_relative_to(folder):
        cause = f'the service can write only in {folder}; set this to "{example or folder}"'
        raise InputError(config, cause, key)


def _require_in_sight(root: Path, config: Path, paths: Iterable[str | None]) -> None:
    for path in filter(None, paths):
        _refuse_hidden(config, path)
        if not os.path.isfile(under_root(root, Path(path))):  # noqa: PTH113
            raise InputError(config, f"it names {path}, which is not there")


def _refuse_hidden(config: Path, path: str) -> None:
    if _is_hidden(path):
        raise InputError(config, f"the service cannot see {path}; move it to {CONFIG_FOLDER}")


def _is_hidden(path: str) -> bool:
    return any(Path(os.path.normpath(path)).is_relative_to(folder) for folder in _HIDDEN)


def under_root(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


def _place(root: Path, name: str, python: str) -> str:
    path = root / _PLACES[Path(name).suffix].format(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    content = (SHIPPED / name).read_text().replace(_SHIPPED_PYTHON, python).encode()
    if not path.exists() or path.read_bytes() != content:
        write_atomically(path, content)
        path.chmod(0o644)
    return str(path)


def _share_config(root: Path, user: str) -> None:
    """A service may read its own files, keys included, and no other user may."""
    groups = (line.split(":") for line in (root / "etc/group").read_text().splitlines())
    group = next(int(fields[2]) for fields in groups if fields[0] == user)
    top = under_root(root, CONFIG_FOLDER).resolve()
    gateways: set[Path] = set()
    with contextlib.suppress(InputError):  # as when the machine has no gateway
        gateways = {under_root(root, Path(name)).resolve() for name in _named_by_gateway(root)}
    is_alone = user == GATEWAY_USER and not (top / "locator.toml").exists()
    for path in top, *top.rglob("*"):
        is_own = is_alone or (path in gateways) == (user == GATEWAY_USER)
        if path.is_symlink():
            continue
        if path.is_dir() or path.name == "ca.crt":  # no secret, and both services may need it
            _set_access(path, 0o755 if path.is_dir() else 0o644, 0)
        elif is_own:
            _set_access(path, 0o640, group)
        else:
            _set_access(path, path.stat().st_mode & 0o770, path.stat().st_gid)


def _set_access(path: Path, mode: int, group: int) -> None:
    now = path.stat()
    if os.geteuid() == 0 and (now.st_uid, now.st_gid) != (0, group):
        os.chown(path, 0, group)
    if now.st_mode & 0o7777 != mode:
        path.chmod(mode)


def load(service: Service) -> None:
    """Have the running systemd and udev read what was installed."""
    run_command("systemctl", "daemon-reload")
    if any(name.endswith(".rules") for name in service.files):
        run_command("udevadm", "control", "--reload")
        subsystems = "usb", "tty", "pps", "iio", "spidev", "gpio"
        run_command("udevadm", "trigger", *(f"--subsystem-match={name}" for name in subsystems))
        run_command("udevadm", "settle")
    for unit in service.disabled:
        run_command("systemctl", "stop", unit)


def run_command(*command: str) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise WavegateError(f"there is no {command[0]}; this needs a system with systemd") from None
    if done.returncode != 0:
        raise WavegateError(f"`{shlex.join(command)}` failed: {' '.join(done.stderr.split())}")
