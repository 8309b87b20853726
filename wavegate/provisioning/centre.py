"""The centre on one machine: Mosquitto with mutual TLS, the locator, and an update repository.

What is there already is kept, so it can be run again, such as to add a feeder.
"""

import ipaddress
import json
from collections.abc import Sequence
from pathlib import Path

from gateway.updates.errors import file_errors
from gateway.updates.publishing import releases
from locator.config import load_feeders
from locator.pki.folder import Fleet
from locator.pki.members import Member
from locator.pki.register import Broker, is_address
from waveform.errors import InputError, WavegateError
from waveform.files.atomic import write_atomically
from wavegate.installation import CONFIG_FOLDER, under_root

FLEET = Path("/etc/mosquitto/fleet")
UPDATES = Path("/var/lib/wavegate-releases")
_PORT = 8883
_LOCATOR = """\
# docs/locator.md lists every setting. After a change, run: sudo wavegate install locator
version = 1
feeders = ["feeders/*.toml"]
database = "/var/lib/wavegate-locator/locator.db"

[mqtt]
host = {host}
port = {port}

[mqtt.tls]
ca = "tls-locator/ca.crt"
certificate = "tls-locator/client.crt"
key = "tls-locator/client.key"

# docs/console.md says how to reach it from other machines.
[console]
host = "127.0.0.1"
port = 8080
"""


def set_up_centre(root: Path, hosts: Sequence[str], listen: str, feeders: Sequence[Path]) -> None:
    """All but the locator's unit."""
    folder, included = under_root(root, CONFIG_FOLDER), root / "etc/mosquitto/conf.d"
    if not included.is_dir():
        raise InputError(included, "it is missing; run `sudo apt install mosquitto`")
    if not (feeders or (folder / "locator.toml").exists()):
        raise WavegateError("name a feeder file with --feeder; docs/feeder-file.md describes it")
    load_feeders(tuple(map(str, feeders)))
    with file_errors(root):
        fleet = _fleet(root, hosts, listen)
        if not (included / "wavegate.conf").exists():
            (included / "wavegate.conf").symlink_to(f"../{FLEET.name}/broker/mosquitto.conf")
        (folder / "feeders").mkdir(parents=True, exist_ok=True)
        for path in feeders:
            write_atomically(folder / "feeders" / f"{path.stem}.toml", path.read_bytes())
        if not (folder / "locator.toml").exists():
            _configure_locator(fleet, folder)
        if not under_root(root, UPDATES / "root.json").exists():
            releases.create(under_root(root, UPDATES))


def _fleet(root: Path, hosts: Sequence[str], listen: str) -> Fleet:
    fleet = Fleet(under_root(root, FLEET))
    if fleet.exists:
        if new := set(hosts) - set(fleet.register().broker.hosts):
            cause = f"its broker is not named {min(new)}; use `wavegate fleet renew-broker --host`"
            raise InputError(FLEET, cause)
        return fleet
    if not hosts:
        raise WavegateError("give --host with the name by which gateways reach this machine")
    # The locator reaches the broker by this last name, which needs no DNS.
    is_any = is_address(listen) and ipaddress.ip_address(listen).is_unspecified
    names = (*hosts, "127.0.0.1" if is_any else listen)
    try:
        broker = Broker(names, _PORT, ("systemctl", "reload", "mosquitto"))
    except ValueError as error:
        raise WavegateError(str(error)) from error
    fleet.create(broker, listen)
    return fleet


def _configure_locator(fleet: Fleet, folder: Path) -> None:
    if not (folder / "tls-locator/client.key").exists():
        fleet.enrol(Member.checked("locator", "centre"), folder / "tls-locator", renew=True)
    broker = fleet.register().broker
    text = _LOCATOR.format(host=json.dumps(broker.hosts[-1]), port=broker.port)
    write_atomically(folder / "locator.toml", text.encode())
