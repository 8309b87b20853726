"""The gateway's pipeline on a bundle's aarch64 wheels, under Debian's arm64 Python."""

import json
import subprocess

import pytest

from gateway.updates import environment
from tests.support.cli import run_json
from tests.system.guest import debian
from waveform.events import EVENT_KINDS
from wavegate.provisioning.wheelhouse import gateway_wheels

# LiteRT reads the processors' topology, and crashes on that of an x86 machine. This is a Pi 4's.
CORE = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


@pytest.fixture(scope="module")
def root():
    tree = debian("arm64", ["python3", "libstdc++6"], "--arch=arm64", "--foreign")
    if not (tree / "usr/bin/python3.11").exists():
        for package in tree.glob("var/cache/apt/archives/*.deb"):
            files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
            subprocess.run(["tar", "x", "--keep-directory-symlink", "-C", tree], input=files)
    cpus = "sys/devices/system/cpu"
    files = {"proc/cpuinfo": "".join(map(CORE.format, range(4))), f"{cpus}/kernel_max": "255\n"}
    files |= {f"{cpus}/{name}": "0-3\n" for name in ("possible", "present", "online")}
    for n in range(4):
        topology = {"core_id": n, "physical_package_id": 0, "core_siblings_list": "0-3"}
        files |= {f"{cpus}/cpu{n}/topology/{key}": f"{text}\n" for key, text in topology.items()}
    for name, text in files.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    return tree


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}


def about(path, value):
    """The int8 network's kernels round differently on the two processors."""
    least = 0.002 if path.endswith("confidence") else 1e-6
    return pytest.approx(value, rel=1e-5, abs=least) if isinstance(value, float) else value


def test_it_gives_the_same_answers_as_on_x86(root, tmp_path):
    wheels = gateway_wheels(root.with_name("wheelhouse"), "aarch64", "3.11")
    packages = [tmp_path / wheel.name.split("-")[0] for wheel in wheels]
    for wheel, package in zip(wheels, packages, strict=True):
        environment.unpack(wheel, wheel.name, package)
    size_mb = sum(path.stat().st_blocks * 512 for path in tmp_path.rglob("*")) / 1e6
    print(f"The aarch64 wheels unpack to {size_mb:.0f} MB.")
    kinds = [kind for kind in EVENT_KINDS if kind != "unknown"]
    for kind in kinds:
        run_json("simulate", tmp_path / kind, "--kind", kind, "--bus", 9)
    records = [tmp_path / kind / "wmu1.cfg" for kind in kinds]

    python = "qemu-aarch64", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3.11"
    variables = {"PYTHONHOME": str(root / "usr"), "PYTHONPATH": ":".join(map(str, packages))}
    command = *python, "-P", "-m", "wavegate", "analyze", "--json", *records
    done = subprocess.run(command, env=variables, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    on_arm = [json.loads(line) for line in done.stdout.splitlines()]
    assert [answer["events"][0]["kind"] for answer in on_arm] == kinds
    on_x86 = leaves(run_json("analyze", *records))
    assert leaves(on_arm) == {path: about(path, value) for path, value in on_x86.items()}
    assert size_mb <= 200  # which leaves room for what is compiled
