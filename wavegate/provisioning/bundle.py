"""One file that installs a named gateway with no network: a zip that Python runs.

It holds `bundle.json`, `wheels/`, and in `etc/` all that belongs in /etc/wavegate.
"""

import hashlib
import json
import os
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from gateway.commissioning.template import TemplateValues, checked_config_text
from gateway.updates.errors import file_errors
from locator.pki.folder import Fleet
from locator.pki.members import Member
from waveform.errors import InputError
from wavegate.provisioning.first_install import BUNDLE_VERSION, MANIFEST

# Both are pure Python, so they can be imported from their wheels before anything is installed.
_MAIN = """\
import sys, tempfile, zipfile

if sys.version_info < (3, 11):
    sys.exit("wavegate needs Python 3.11 or later. Use Raspberry Pi OS on Debian 12 or later.")
with zipfile.ZipFile(sys.argv[0]) as bundle, tempfile.TemporaryDirectory() as scratch:
    for name in bundle.namelist():
        if name.startswith(("wheels/wavegate-", "wheels/installer-")):
            sys.path.insert(0, bundle.extract(name, scratch))
    from wavegate.provisioning.first_install import main

    main(bundle)
"""


def write_bundle(
    out: Path,
    site: TemplateValues,
    wheels: Mapping[str, Sequence[Path]],
    fleet: Fleet,
    update_root: Path | None,
    *,
    machine: str,
    renew: bool,
) -> bool:
    """Enrol the gateway too. `wheels` are by Python version. True if Mosquitto must reload."""
    files = {"__main__.py": _MAIN.encode(), "etc/gateway.toml": checked_config_text(site).encode()}
    hashes = {}
    with file_errors(out):
        if out.exists():
            raise InputError(out, "it exists, and holds a key; remove it, or give another --out")
        if update_root:
            files["etc/root.json"] = update_root.read_bytes()
        for path in {path for paths in wheels.values() for path in paths}:
            files[f"wheels/{path.name}"] = content = path.read_bytes()
            hashes[path.name] = hashlib.sha256(content).hexdigest()
        # Enrolment comes last, as it cannot be repeated. The folder is private from the start.
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            member = Member.checked("gateway", site.sensor, site.feeder)
            enrolment = fleet.enrol(member, tls := Path(scratch, site.tls_folder), renew=renew)
            for name in "ca.crt", "client.crt", "client.key":
                files[f"etc/{tls.name}/{name}"] = (tls / name).read_bytes()
            manifest = {
                "version": BUNDLE_VERSION,
                "id": os.urandom(8).hex(),
                "machine": machine,
                "wheels": {
                    python: {path.name: hashes[path.name] for path in paths}
                    for python, paths in wheels.items()
                },
            }
            files[MANIFEST] = json.dumps(manifest, indent=1).encode()
            _zip(Path(scratch, "draft"), files).rename(out)
    return enrolment.needs_reload


def _zip(path: Path, files: Mapping[str, bytes]) -> Path:
    path.touch(0o600)
    with zipfile.ZipFile(path, "w") as archive:  # stored, as wheels are compressed already
        for name, content in sorted(files.items()):
            archive.writestr(name, content)
    return path
