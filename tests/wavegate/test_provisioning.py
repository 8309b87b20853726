"""The centre, a bundle and its install, into trees of their own. tests/system does the rest."""

import importlib.metadata
import platform
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from gateway.config import load_config
from locator.pki.folder import Fleet
from tests.support.cli import run, run_json
from tests.support.updates.release_server import write_wheel

PROJECT = Path(__file__).parents[2]
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
RATIOS = "--vt", "20000:100", "--vt", "100:5", "--ct", "400/5", "--burden-ohm", 0.1


def install_centre(root, *arguments):
    (root / "etc/mosquitto/conf.d").mkdir(parents=True, exist_ok=True)
    return run("install", "centre", "--root", root, "--python", "/bin/true", *arguments)


@pytest.fixture
def centre(tmp_path):
    feeder = "--feeder", PROJECT / "examples/feeder.toml"
    result = install_centre(tmp_path / "centre", "--host", "broker.example.net", *feeder)
    assert result.exit_code == 0, result.stderr
    return tmp_path / "centre"


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """wavegate's and the installer's are real. A third only points to this environment."""
    folder = tmp_path_factory.mktemp("wheels")
    list(WheelBuilder(str(PROJECT)).build(directory=folder, versions=["standard"]))
    source = importlib.metadata.distribution("installer")
    files = {str(file): file.read_text() for file in source.files if file.suffix == ".py"}
    write_wheel(folder, "installer", source.version, files | {"installer/_scripts/x": ""})
    write_wheel(folder, "rest", "1", {"rest.pth": sysconfig.get_path("purelib")})
    return sorted(folder.iterdir(), reverse=True)


@pytest.fixture
def bundle(centre, wheels, monkeypatch):
    def make(*arguments, sensor="head"):
        return run(
            *("bundle", "--feeder", "north", "--sensor", sensor, "--out", centre / "head.pyz"),
            *("--locator", centre / "etc/wavegate/locator.toml"),
            *("--fleet", centre / "etc/mosquitto/fleet", "--machine", platform.machine()),
            *("--updates", centre / "var/lib/wavegate-releases", *arguments),
        )

    monkeypatch.setattr("wavegate.cli.bundle.gateway_wheels", lambda *_: wheels)
    monkeypatch.setattr(Fleet, "reload_broker", lambda _: True)
    return make


def run_bundle(path, root):
    root.mkdir(exist_ok=True)
    command = [sys.executable, "-I", "-S", path, "--root", root]  # with no package installed
    return subprocess.run(command, capture_output=True, text=True)


def stamps(root):
    kept = (path for path in root.rglob("*") if not path.is_dir() and path.suffix != ".pyc")
    return {path: path.lstat().st_ctime_ns for path in kept}


def test_the_centre_can_be_set_up_again_and_keeps_its_keys_and_its_file(centre):
    locator = centre / "etc/wavegate/locator.toml"
    locator.write_text("retention_days = 9\n" + locator.read_text())
    keys = {path: path.read_bytes() for path in centre.rglob("*.key")}

    assert install_centre(centre).exit_code == 0

    assert len(keys) == 3 and keys == {path: path.read_bytes() for path in keys}
    assert tomllib.loads(locator.read_text())["retention_days"] == 9
    assert "listener 8883 127.0.0.1" in (centre / "etc/mosquitto/conf.d/wavegate.conf").read_text()
    assert "renew-broker" in install_centre(centre, "--host", "other.example.net").stderr


def test_a_bundle_is_private_installs_the_gateway_and_changes_nothing_when_run_again(
    tmp_path, centre, bundle
):
    made = bundle(*RATIOS, "--python", PYTHON, "--update-url", "https://updates.example.net/")
    assert "private key" in made.stderr
    assert (centre / "head.pyz").stat().st_mode & 0o777 == 0o600

    first = run_bundle(centre / "head.pyz", pi := tmp_path / "pi")

    assert first.returncode == 0, first.stderr
    config = load_config(path := pi / "etc/wavegate/gateway.toml")
    assert (config.identity, config.voltage_kv) == (("north", "head"), 20)
    assert config.mqtt.address == ("broker.example.net", 8883)
    scales = [channel.units_per_count * 3_276.8 for channel in config.channels]
    assert scales == pytest.approx([4_000] * 3 + [800] * 3)
    assert Path(config.mqtt.tls.key).stat().st_mode & 0o007 == 0
    assert Path(config.updates.root).exists()
    unit = (pi / "etc/systemd/system/wavegate-gateway.service").read_text()
    assert "ExecStart=/opt/wavegate-gateway/bin/python " in unit

    path.write_text("heartbeat_s = 9\n" + path.read_text())
    before = stamps(pi)
    assert run_bundle(centre / "head.pyz", pi).returncode == 0
    assert stamps(pi) == before


def test_a_bundle_that_is_damaged_or_for_another_python_says_what_to_do(tmp_path, centre, bundle):
    path = centre / "head.pyz"
    bundle(*RATIOS, "--python", "3.99")
    assert f"again with --python {PYTHON}" in run_bundle(path, tmp_path / "pi").stderr

    path.unlink()
    assert "enrolled already" in bundle(*RATIOS).stderr
    bundle(*RATIOS, "--python", PYTHON, "--renew")
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo("wheels/rest-1-py3-none-any.whl")
    content = bytearray(path.read_bytes())
    content[member.header_offset + 200] ^= 1
    path.write_bytes(content)
    assert "copy it from the centre again" in run_bundle(path, tmp_path / "pi").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*RATIOS, "--sensor", "tail"), "only head, farm, school"),
        (("--vt", "20000:100", "--ct", "400:5"), "peak of 81.6 V"),
        (("--vt", "20 kV", "--ct", "400:5"), "such as 400:5"),
        (("--ct", "400:5"), "--vt or --efield"),
        ((*RATIOS, "--update-url", "ftp://x"), "url must look like"),
    ],
)
def test_a_mistake_is_named_before_the_gateway_is_enrolled(centre, bundle, arguments, words):
    assert words in bundle(*arguments).stderr
    assert [each["role"] for each in run_json("fleet", "list", centre / "etc/mosquitto/fleet")] == [
        "locator"
    ]


def test_init_takes_the_ratios_the_range_and_the_link(tmp_path):
    flags = "--ct", "600:1", "--efield", "--adc-range-v", 5, "--link", "uart"
    assert "clip above 2,121 A" in run("init", tmp_path / "g.toml", *flags).stderr
    config = load_config(tmp_path / "g.toml")
    assert config.channels[3].units_per_count == pytest.approx(600 * 152.6e-6, rel=1e-3)
    assert (config.source.port, config.source.flow_control) == ("/dev/ttyAMA0", True)
    assert config.source.adc_delay_us == 15


def test_a_gateway_loads_no_project_outside_its_own_list():
    listed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    own = set(listed["optional-dependencies"]["gateway"])
    left_out = {need.split(">")[0] for need in listed["dependencies"]} - own
    commands = "analyze", "calibrate", "doctor", "firmware", "gateway", "init", "install", "update"
    modules = "gateway.service", "gateway.updates.updater", "wavegate.provisioning.gateway_setup"
    imports = ", ".join([*modules, *(f"wavegate.cli.{name}" for name in commands)])
    script = f"import sys, {imports}; print(*sys.modules)"

    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()

    assert len(left_out) == 7
    assert not {name.replace("-", "_") for name in left_out} & set(loaded)
