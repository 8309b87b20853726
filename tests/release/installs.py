"""The two sides: the release, installed from this repository's history, and the working tree."""

import contextlib
import fcntl
import hashlib
import io
import json
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
from pathlib import Path
from typing import NamedTuple

from hatchling.builders.wheel import WheelBuilder

from tests.support.mosquitto import PATIENCE_S

COMMIT = "3d44dbc"
HERE = Path(__file__).parent
PROJECT = HERE.parents[1]
DEPENDENCIES = sysconfig.get_path("purelib")

# The release needs these and the working tree does not, so its environment may lack them.
_DROPPED = ("sdnotify",)


class Install(NamedTuple):
    python: str
    source: Path

    def command(self, *arguments):
        """Isolated, so that the working folder cannot bring in the other side's code."""
        return [self.python, "-I", "-m", "wavegate", *map(str, arguments)]

    def script(self, name, *arguments):
        """Run a file of this folder, and return the JSON that it prints."""
        return json.loads(finished([self.python, "-I", HERE / name, *arguments]).stdout)

    def wavegate(self, *commands):
        """What each command prints. They share one process, as the imports cost the most."""
        return self.script("either/commands.py", json.dumps(commands, default=str))

    @contextlib.contextmanager
    def service(self, name, config):
        """Its log goes to stderr, which pytest shows with a failure."""
        with started(self.command(name, "--config", config)) as process:
            yield process


TODAY = Install(sys.executable, PROJECT)


def finished(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done


@contextlib.contextmanager
def started(command):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE_S)
            process.kill()


def made_once(folder, make):
    """The JSON that `make(folder)` returns. One of pytest's workers makes it, and the rest wait."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    result = folder / "made.json"
    with folder.with_name(f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not result.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            result.write_text(json.dumps(make(folder)))
    return json.loads(result.read_text())


def build_wheel(source, folder):
    [wheel] = WheelBuilder(str(source)).build(directory=str(folder), versions=["standard"])
    return Path(wheel)


def export_release(repository, folder):
    archive = subprocess.run(["git", "-C", repository, "archive", COMMIT], capture_output=True)
    assert archive.returncode == 0, (
        f"These tests install the release, commit {COMMIT}, which is not in this checkout's"
        " history. In a shallow clone, run `git fetch --unshallow`."
        f" Git said: {archive.stderr.decode().strip()}"
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        files.extractall(folder)


def install_release():
    """It is kept under build/, and made anew when this file or the environment changes."""
    recipe = f"{PROJECT} {DEPENDENCIES} {sys.version} {Path(__file__).read_text()}"
    folder = PROJECT / "build/release" / hashlib.sha256(recipe.encode()).hexdigest()[:12]
    made_once(folder, _install)
    release = Install(str(folder / "venv/bin/python"), folder / "source")
    for install, home in (release, _packages(folder)), (TODAY, PROJECT):
        for package, origin in install.script("either/origins.py").items():
            assert Path(origin) == (home / package).resolve(), f"{install.python} loads {origin}"
    return release


def _install(folder):
    source = folder / "source"
    export_release(PROJECT, source)
    venv.create(folder / "venv", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "venv/bin/python", "install"]
    pins = ["--no-deps", "--constraint", source / "constraints.txt"]
    finished([*pip, *pins, build_wheel(source, folder), *_DROPPED])
    # Python reads no .pth file in a folder that is added so, which keeps the working tree out.
    (_packages(folder) / "dependencies.pth").write_text(DEPENDENCIES)
    (_packages(folder) / "tests").symlink_to(source / "tests")


def _packages(folder):
    return Path(sysconfig.get_path("purelib", "venv", {"base": str(folder / "venv")}))
