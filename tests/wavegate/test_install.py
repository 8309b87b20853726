"""`wavegate install` into a tree of its own, and the units as systemd-analyze judges them."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bench.harness.mosquitto import free_port
from tests.support.cli import run, run_json
from tests.support.mosquitto import PATIENCE_S
from wavegate.installation import SHIPPED

EXAMPLES = Path(__file__).parents[2] / "examples"
PYTHON = "/opt/wavegate/bin/python"
UPDATES = '\n[updates]\nurl = "http://127.0.0.1/"\n'


@pytest.fixture
def root(tmp_path):
    folder = tmp_path / "etc/wavegate"
    folder.mkdir(parents=True)
    run_json("init", folder / "gateway.toml", "--state", "/var/lib/wavegate-gateway")
    shutil.copy(EXAMPLES / "feeder.toml", folder)
    (folder / "locator.toml").write_text(
        'feeders = ["feeder.toml"]\ndatabase = "/var/lib/wavegate-locator/locator.db"\n'
    )
    return tmp_path


def install(root, role, python=PYTHON):
    return run("install", role, "--root", root, "--python", python)


def edit(path, old, new):
    path.write_text(re.sub(old, new, path.read_text(), count=1))


def enabled(root):
    return sorted(path.name for path in root.glob("etc/systemd/system/*.wants/*"))


def settings(name):
    lines = (SHIPPED / name).read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and line[0] != "#")


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_a_gateway_gets_its_units_user_and_rules_and_the_timer_follows_its_file(root):
    config = root / "etc/wavegate/gateway.toml"
    plain = config.read_text()
    assert install(root, "gateway").exit_code == 0
    assert enabled(root) == ["wavegate-gateway.service"]
    assert (root / "etc/udev/rules.d/99-wavegate.rules").exists()
    assert re.search(r"^wavegate-gateway:.*nologin$", (root / "etc/passwd").read_text(), re.M)
    assert re.search(r"^dialout:.*:wavegate-gateway$", (root / "etc/group").read_text(), re.M)
    assert config.stat().st_mode & 0o777 == 0o640

    config.write_text(plain + UPDATES)
    config.with_name("root.json").touch()
    assert install(root, "gateway").exit_code == 0
    assert enabled(root) == ["wavegate-gateway.service", "wavegate-updater.timer"]
    config.write_text(plain)
    assert install(root, "gateway").exit_code == 0
    assert enabled(root) == ["wavegate-gateway.service"]


@pytest.mark.parametrize(
    ("role", "old", "new", "words"),
    [
        (
            "gateway",
            "/var/lib/wavegate-gateway",
            "state",
            'set this to "/var/lib/wavegate-gateway"',
        ),
        ("gateway", "# calibration = .*", 'calibration = "/home/pi/c.toml"', "cannot see /home/pi"),
        ("gateway", r"\Z", UPDATES, "/etc/wavegate/root.json, which is not there"),
        ("gateway", r"\Z", UPDATES + 'folder = "/srv"', "updates.folder: the service can write"),
        ("gateway", r"\Z", UPDATES.replace("http", "ftp"), "url must look like"),
        ("locator", "database.*", "", 'set this to "/var/lib/wavegate-locator/locator.db"'),
        ("locator", "feeder.toml", "north.toml", "north.toml"),
    ],
)
def test_a_file_that_would_not_work_under_the_unit_is_refused_first(root, role, old, new, words):
    edit(root / f"etc/wavegate/{role}.toml", old, new)
    result = install(root, role)
    assert result.exit_code == 2
    assert words in result.stderr
    assert [path.name for path in (root / "etc").iterdir()] == ["wavegate"]


def test_it_says_what_to_do_without_a_file_or_with_software_that_the_unit_cannot_see(root):
    assert "install wavegate in /opt" in install(root, "gateway", "/home/pi/venv/bin/python").stderr
    (root / "etc/wavegate/gateway.toml").unlink()
    assert "run `wavegate init " in install(root, "gateway").stderr


def test_systemd_finds_no_fault_in_the_installed_units(root):
    for role in "gateway", "locator":
        assert install(root, role, python="/bin/true").exit_code == 0
    units = sorted(root.glob("etc/systemd/system/wavegate-*"))
    assert len(units) == 4
    verdict = analyze("verify", "--recursive-errors=no", *units)
    assert (verdict.returncode, verdict.stderr) == (0, "")
    edit(units[0], "WatchdogSec", "WatchdogSecs")
    assert analyze("verify", "--recursive-errors=no", *units).returncode != 0


@pytest.mark.parametrize(("role", "limit"), [("gateway", 3.0), ("locator", 3.0), ("updater", 5.0)])
def test_exposure(role, limit):
    report = analyze("security", "--offline=true", SHIPPED / f"wavegate-{role}.service").stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= limit


@pytest.mark.parametrize("role", ["gateway", "locator"])
def test_systemd_never_gives_up_and_waits_for_no_device_or_network(role):
    unit = settings(f"wavegate-{role}.service")
    assert (unit["Restart"], unit["StartLimitIntervalSec"]) == ("always", "0")
    assert not {"Requires", "Requisite", "BindsTo"} & set(unit)
    assert "network-online" not in (SHIPPED / f"wavegate-{role}.service").read_text()


@pytest.mark.parametrize("role", ["gateway", "locator"])
def test_with_no_broker_or_adc_the_units_command_is_ready_and_feeds_the_watchdog(root, role):
    config = root / f"etc/wavegate/{role}.toml"
    edit(config, "/var/lib/wavegate-[a-z]*", str(root))
    no_broker = f"[mqtt]\nport = {free_port()}\n"
    if role == "gateway":
        edit(config, r'port = "/dev.*', f'port = "{root}/adc"')
        edit(config, r"\[mqtt\]\n", no_broker)
        edit(config, r"\Z", UPDATES + 'folder = "updater"')
    else:
        edit(config, r"\Z", no_broker)
    unit = settings(f"wavegate-{role}.service")
    line = unit["ExecStart"].replace(PYTHON, sys.executable).replace(" /etc/", f" {root}/etc/")
    assert (unit["Type"], "WatchdogSec" in unit) == ("notify", True)
    with (
        tempfile.TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(PATIENCE_S)
        environment = {"NOTIFY_SOCKET": f"{short}/notify", "WATCHDOG_USEC": "100000"}
        with subprocess.Popen(shlex.split(line), env=os.environ | environment) as service:
            try:
                notices = []
                while b"READY=1" not in notices or notices.count(b"WATCHDOG=1") < 2:
                    notices.append(systemd.recv(4_096))
            finally:
                service.terminate()
    assert service.returncode == 0
