"""A bundle's first step on the Pi: unpack the software, and let that set the gateway up.

Nothing is installed yet, so this imports only the standard library and `installer`.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NoReturn

from gateway.updates import environment
from waveform.files.atomic import write_atomically

BUNDLE_VERSION = 1
MANIFEST = "bundle.json"
HOME = Path("/opt/wavegate-gateway")  # not /opt/wavegate, which a locator on this machine may have
_COMMAND = '#!/bin/sh\nexec {python} -I -m wavegate "$@"\n'


def main(bundle: zipfile.ZipFile) -> NoReturn:
    parser = argparse.ArgumentParser(description="Install this gateway. It can be run again.")
    parser.add_argument("--root", type=Path, default="/", help="Only install into this tree.")
    root = parser.parse_args().root.resolve()
    if root == Path("/") and os.geteuid() != 0:
        _fail(f"only root can install a gateway; run `sudo python3 {sys.argv[0]}`")
    os.umask(0o022)
    try:
        manifest = json.loads(bundle.read(MANIFEST))
        home = root / HOME.relative_to("/")
        install_software(bundle, _wheels_for_here(manifest), home)
        with tempfile.TemporaryDirectory() as unpacked:
            settings = [name for name in bundle.namelist() if not name.startswith("wheels/")]
            bundle.extractall(unpacked, settings)
            setup = "install", "gateway", "--bundle", unpacked, "--root", str(root)
            done = subprocess.run([home / "bin/python", "-I", "-m", "wavegate", *setup])
    except zipfile.BadZipFile as error:
        _fail(f"{sys.argv[0]} is damaged ({error}); copy it from the centre again")
    except OSError as error:
        _fail(f"{error.filename or HOME}: {error.strerror}; mend that, and run this again")
    sys.exit(done.returncode)


def install_software(bundle: zipfile.ZipFile, wheels: dict[str, str], home: Path) -> None:
    """`wheels` has the SHA-256 of each by its name. Those that are there are left alone."""
    store = home / environment.PACKAGES
    packages = {name: store / environment.package_name(sha256) for name, sha256 in wheels.items()}
    store.mkdir(parents=True, exist_ok=True)
    if environment.is_complete(home) and set(store.iterdir()) == set(packages.values()):
        return
    print(f"Installing the software in {home}.", flush=True)
    environment.mark_incomplete(home)
    for name, package in packages.items():
        if not package.exists():
            with tempfile.TemporaryDirectory(dir=home) as scratch:  # /tmp may be in memory
                environment.unpack(Path(bundle.extract(f"wheels/{name}", scratch)), name, package)
    (home / "bin").mkdir(exist_ok=True)
    for link in home.glob("bin/python*"):  # they may point to an older Python
        link.unlink()
    command = _COMMAND.format(python=HOME / "bin/python").encode()
    write_atomically(home / "bin/wavegate", command, mode=0o755)
    environment.create(home, list(packages.values()))
    environment.remove_packages_but(store, {package.name for package in packages.values()})


def _wheels_for_here(manifest: dict[str, Any]) -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    if platform.machine() != manifest["machine"] or sys.maxsize < 2**32:
        _fail(f"this bundle is for a 64-bit {manifest['machine']} system; install the 64-bit OS")
    if python not in manifest["wheels"]:
        _fail(f"this machine has Python {python}; make the bundle again with --python {python}")
    wheels: dict[str, str] = manifest["wheels"][python]
    return wheels


def _fail(sentence: str) -> NoReturn:
    print(f"wavegate: {sentence}", file=sys.stderr)
    sys.exit(2)
