"""A bundle's second step on the Pi: its files, the interfaces, the firmware, a check, and a start.

Each step does nothing if it has been done, so a run that failed is simply run again.
"""

import contextlib
import hashlib
import json
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from calibration.checks import Check
from firmware_interface import flashing
from firmware_interface.config import SerialSource, SpiSource
from firmware_interface.raspberry_pi import RaspberryPi, is_uart
from gateway.commissioning.doctor import examine
from gateway.config import GatewayConfig, load_config
from gateway.state import is_running
from gateway.updates.errors import file_errors
from gateway.updates.launcher import forget_board
from waveform.errors import DeviceError, InputError, WavegateError
from waveform.files.atomic import write_atomically
from wavegate import installation
from wavegate.installation import CONFIG_FOLDER, run_command, under_root
from wavegate.provisioning.first_install import HOME, MANIFEST

_UNIT = "wavegate-gateway.service"
_GPS_PATIENCE_S = 120.0  # a receiver that was just powered needs a minute or so for its first fix
_AGAIN = "run this command again"


def set_up_gateway(
    bundle: Path, root: Path, say: Callable[[str], None], show: Callable[[Check], None]
) -> bool:
    """`bundle` is unpacked. False if the check found a fault; the service then runs even so."""
    home, path = under_root(root, HOME), under_root(root, CONFIG_FOLDER / "gateway.toml")
    with file_errors(root):
        _place_files(bundle, path.parent, home / "bundle-id")
        _link_command(root)
        config, python = load_config(path), str(HOME / "bin/python")
        service = installation.gateway_service(root)
        installation.install(service, root, python, start=False)
        if root != Path("/"):
            say(f"Installed into {root}. Nothing was flashed, checked or started.")
            return True
        passed = home / "passed"  # the bundle and the file with which the check last passed
        stamp = hashlib.sha256((bundle / MANIFEST).read_bytes() + path.read_bytes()).hexdigest()
        if passed.exists() and passed.read_text() == stamp and is_running(Path(config.state)):
            say("The gateway is installed and running. Nothing has changed.")
            return True
        _turn_on_interfaces(config, say)
        installation.load(service)
        with _service_stopped(service):
            _flash(config, say)
            say("Checking the installation. GPS may take two minutes.")
            is_sound = _examine(config, show)
            _compile_what_the_services_load(path)
        if is_sound:
            write_atomically(passed, stamp.encode())
    say("The gateway is running." if is_sound else f"It runs, but mend the faults and {_AGAIN}.")
    return is_sound


def _place_files(bundle: Path, folder: Path, marker: Path) -> None:
    """The same bundle again keeps what the technician has changed. Another keeps it as `.old`."""
    identity = str(json.loads((bundle / MANIFEST).read_text())["id"])
    is_known = marker.exists() and marker.read_text() == identity
    for source in filter(Path.is_file, (bundle / "etc").rglob("*")):
        target, content = folder / source.relative_to(bundle / "etc"), source.read_bytes()
        if target.exists() and (is_known or target.read_bytes() == content):
            continue
        if target.exists() and target.suffix == ".toml":
            write_atomically(target.with_suffix(".toml.old"), target.read_bytes(), mode=0o600)
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content, mode=0o600)
    if not is_known:
        write_atomically(marker, identity.encode())


def _link_command(root: Path) -> None:
    link, target = root / "usr/local/bin/wavegate", HOME / "bin/wavegate"
    is_the_locators = under_root(root, CONFIG_FOLDER / "locator.toml").exists()
    if link.is_symlink() and (is_the_locators or link.readlink() == target):
        return
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(target)


def _turn_on_interfaces(config: GatewayConfig, say: Callable[[str], None]) -> None:
    if (pi := RaspberryPi.find()) is None:
        return
    needs = pi.needs(config.source, config.gps)
    changed = pi.turn_on(needs)
    for path in changed:
        say(f"Changed {path}.")
    if changed:
        raise WavegateError(f"the interfaces need a restart: run `sudo reboot`, and {_AGAIN}")


@contextlib.contextmanager
def _service_stopped(service: installation.Service) -> Iterator[None]:
    """A gateway that cannot be flashed or checked must still try to measure."""
    run_command("systemctl", "stop", _UNIT)
    try:
        yield
    finally:
        run_command("systemctl", "restart", *service.enabled)


def _flash(config: GatewayConfig, say: Callable[[str], None]) -> None:
    source = config.source
    if not isinstance(source, SerialSource | SpiSource):
        return
    usb = source.port if isinstance(source, SerialSource) and not is_uart(source.port) else None
    try:
        port = usb if usb and Path(usb).exists() else flashing.find_port()
    except DeviceError as error:
        if usb:
            raise InputError(usb, f"it is absent. {error} Then {_AGAIN}") from error
        say("No Pico is on USB, so its firmware stays as it is.")
        return
    say(f"Flashing the Pico on {port}.")
    try:
        flashing.flash(port)
    except DeviceError as error:
        raise WavegateError(f"{error} Mend that, and {_AGAIN}.") from error
    forget_board(Path(config.state))


def _examine(config: GatewayConfig, show: Callable[[Check], None]) -> bool:
    logging.disable(logging.WARNING)  # the checks say it all, and in order
    states = set()
    for check in examine(config, _GPS_PATIENCE_S):
        show(check)
        states.add(check.state)
    return "fault" not in states


def _compile_what_the_services_load(config: Path) -> None:
    """They cannot write here, and would compile it anew at each start."""
    run_command(sys.executable, "-I", "-m", "wavegate", "gateway", "--check", f"--config={config}")
    run_command(sys.executable, "-I", "-c", "import wavegate.cli.update, gateway.updates.updater")
