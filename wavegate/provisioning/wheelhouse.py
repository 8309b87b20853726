"""The wheels that a gateway needs, for a machine and a Python other than these."""

import importlib.metadata
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gateway.updates.wheels import read_wheel
from waveform.errors import InputError, WavegateError

_CHECKOUT = Path(__file__).parents[2]
_GLIBC_MINORS = range(36, 16, -1)  # Debian 12 has 2.36, and no wheel in use asks less than 2.17
_FOR_SPI = "gpiod"  # small, so every gateway gets it


def gateway_wheels(wheelhouse: Path, machine: str, python: str) -> list[Path]:
    """wavegate's own wheel comes first. What the wheelhouse lacks is downloaded into it."""
    own = _own_wheel(wheelhouse)
    wanted = [*map(str, read_wheel(own, own.name).gateway_requirements), _FOR_SPI]
    platforms = [f"manylinux_2_{minor}" for minor in _GLIBC_MINORS] + ["manylinux2014"]
    with tempfile.TemporaryDirectory() as scratch:
        pins, chosen = Path(scratch, "pins.txt"), Path(scratch, "wheels")
        pins.write_text(_versions_here())
        download = [
            *("download", "--only-binary=:all:", f"--python-version={python}"),
            *(f"--platform={platform}_{machine}" for platform in platforms),
            *(f"--constraint={pins}", f"--dest={chosen}", f"--find-links={wheelhouse}", *wanted),
        ]
        if _pip(*download, "--no-index") and (failure := _pip(*download)):
            raise WavegateError(f"the wheels for {machine} and Python {python} failed: {failure}")
        for path in chosen.iterdir():
            if not (wheelhouse / path.name).exists():
                shutil.copyfile(path, wheelhouse / ".part")
                (wheelhouse / ".part").rename(wheelhouse / path.name)
        return [own, *sorted(wheelhouse / path.name for path in chosen.iterdir())]


def _own_wheel(wheelhouse: Path) -> Path:
    wheelhouse.mkdir(parents=True, exist_ok=True)
    is_checkout = (_CHECKOUT / "pyproject.toml").exists()
    if is_checkout and (failure := _pip("wheel", "--no-deps", f"-w{wheelhouse}", str(_CHECKOUT))):
        raise WavegateError(f"wavegate's own wheel could not be built: {failure}")
    name = f"wavegate-{importlib.metadata.version('wavegate')}-py3-none-any.whl"
    if not (wheelhouse / name).exists():
        cause = f"it has no {name}; in a checkout, run `pip wheel --no-deps -w {wheelhouse} .`"
        raise InputError(wheelhouse, cause)
    return wheelhouse / name


def _versions_here() -> str:
    """A gateway gets the versions that run at the centre, which the constraints file chose."""
    versions = {each.name: each.version for each in importlib.metadata.distributions()}
    return "".join(f"{name}=={version.partition('+')[0]}\n" for name, version in versions.items())


def _pip(*arguments: str) -> str | None:
    """The last line of its complaint, if it fails."""
    command = [sys.executable, "-m", "pip", "--quiet", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    return (done.stderr.strip().rpartition("\n")[2] or "pip failed") if done.returncode else None
