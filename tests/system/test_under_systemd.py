"""A centre and a gateway in one guest, from the install to a power cut. The tests run in order."""

import json
import shutil
import subprocess
import sys
import threading
import time
import zipfile

import numpy as np
import pytest

from tests.support.pico import Pico
from tests.system.guest import CHECKOUT, Guest, debian, in_chroot

PACKAGES = "systemd-sysv", "udev", "dbus", "python3-venv", "mosquitto", "linux-image-amd64"
RATE_HZ = 3_200  # all that an emulated processor can take
RELEASES, CONFIG = "/var/lib/wavegate-releases", "/etc/wavegate/gateway.toml"
BUNDLE = f"""wavegate bundle --feeder north --sensor head --out /root/head.pyz \
    --vt 20000:100 --vt 100:5 --ct 400:5 --burden-ohm 0.5 --rate-hz {RATE_HZ} --port /dev/ttyUSB0 \
    --machine x86_64 --python 3.11 --update-url http://127.0.0.1:8000"""
RELEASE_SERVER = f"""[Service]
ExecStart=/usr/bin/python3 -m http.server --bind 127.0.0.1 --directory {RELEASES}/public
[Install]
WantedBy=multi-user.target
"""
# What each release adds to the pipeline's module.
CHANGES = {"good": "GOOD = True", "bad": "Pipeline.feed = lambda *_: 1 / 0"}
STATUS = "systemctl show --property StatusText --value wavegate-gateway"
MAIN_PID = "systemctl show --property MainPID --value wavegate-gateway"
# As JSON, since it starts far faster than the command does.
HEARTBEAT = "cat /var/lib/wavegate-gateway/status.json"


def steady_counts():
    """20 kV and 100 A through the bundle's ratios."""
    angles = 2 * np.pi * np.arange(RATE_HZ)[:, None] / 64 + np.radians([0, -120, 120] * 2)
    peaks_v = np.repeat([16_330 / 4_000, 141 / 160], 3)
    return np.rint(3_276.8 * peaks_v * np.cos(angles - np.repeat([0, 0.4], 3))).astype("<i2")


def changed_wheels(bundle, folder, line):
    with zipfile.ZipFile(bundle) as archive:
        archive.extractall(folder, [name for name in archive.namelist() if name.endswith(".whl")])
    [wheel] = folder.glob("wheels/wavegate-*")
    with zipfile.ZipFile(wheel) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files["gateway/pipeline.py"] += f"{line}\n".encode()
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """The centre is set up, and has made the bundle, as docs/install.md says."""
    tree = tmp_path_factory.mktemp("guest") / "tree"
    subprocess.run(["cp", "-a", debian("amd64", PACKAGES), tree], check=True)
    listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listed, cwd=CHECKOUT, text=True).splitlines():
        (copy := tree / "srv/wavegate" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, copy)
    wanted = f"{CHECKOUT}[postgres,spi]", "hatchling", "-c", CHECKOUT / "constraints.txt"
    download = "download", "-q", "--only-binary=:all:", "--python-version=3.11", *wanted
    subprocess.run([sys.executable, "-m", "pip", *download, "-d", tree / "srv/index"], check=True)
    (tree / "etc/systemd/system/releases.service").write_text(RELEASE_SERVER)
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/srv/index"}
    centre = "scripts/install-centre --host 127.0.0.1 --feeder examples/feeder.toml --no-start"
    print(in_chroot(tree, f"cd /srv/wavegate; {centre}; {BUNDLE}", **offline))
    in_chroot(tree, f"systemctl enable releases; wavegate update canaries {RELEASES} 'north/*'")
    for name, line in CHANGES.items():
        changed_wheels(tree / "root/head.pyz", tree / "srv" / name, line)
    return tree


@pytest.fixture(scope="module")
def guest(tree):
    def drain_spi():
        while not ended.is_set():
            pico.terminal("spi").read()

    blank = {"installed": {}, "counts": steady_counts(), "first_pulse_utc_s": int(time.time())}
    ended = threading.Event()
    with Pico(tree.parent, **blank) as pico, Guest(tree, tree.parent, pico.usb) as guest:
        (drainer := threading.Thread(target=drain_spi)).start()
        yield guest
        ended.set()
        drainer.join()
    shutil.rmtree(tree.parent)


def megabytes(guest, folder):
    return int(guest.run(f"du -sxB1 {folder}").split()[0]) / 1e6


def running_release(guest):
    guest.wait_for(STATUS, "measuring")
    status = json.loads(guest.wait_for(HEARTBEAT, '"connected": true'))
    return status["heartbeat"]["versions"]["release"]


def offer(guest, name):
    guest.run(f"wavegate update publish {RELEASES} {name} --wheels /srv/{name}/wheels")
    guest.run("systemctl start wavegate-updater", check=False)


def test_the_centre_starts_its_services_when_it_is_set_up_again(guest):
    guest.run("wavegate install centre --feeder /srv/wavegate/examples/feeder.toml")
    assert guest.run("systemctl is-active wavegate-locator mosquitto | xargs") == "active active"


def test_one_command_installs_flashes_checks_and_starts_the_gateway(guest):
    assert guest.run("ls /sys/class/net") == "lo"

    print(said := guest.run("python3 /root/head.pyz"))

    assert "Flashing" in said and "fault" not in said
    assert running_release(guest) == "installed"
    print(f"The gateway takes {(size_mb := megabytes(guest, '/opt/wavegate-gateway')):.0f} MB.")
    assert size_mb <= 220


def test_run_again_it_changes_nothing(guest):
    pid = guest.run(f"touch /root/before; {MAIN_PID}")
    assert "Nothing has changed" in guest.run("python3 /root/head.pyz")
    assert guest.run("find /etc /opt /usr/local ! -type d -cnewer /root/before") == ""
    assert guest.run(MAIN_PID) == pid


@pytest.mark.parametrize(
    ("user", "own", "other"),
    [("wavegate", "locator", "north-head"), ("wavegate-gateway", "north-head", "locator")],
)
def test_neither_service_can_read_the_others_key(guest, user, own, other):
    read = f"runuser -u {user} -- wc -c /etc/wavegate/tls-{{}}/client.key"
    guest.run(read.format(own))
    assert "Permission denied" in guest.run(read.format(other), check=False)


def test_an_update_of_one_wheel_writes_little_more_than_that_wheel(guest):
    guest.run(f"printf 'healthy_s = 20\\ntrial_s = 400\\n' >> {CONFIG}")
    offer(guest, "good")
    assert guest.status == 0, guest.run("journalctl --no-pager -n 40 -u wavegate-updater")
    assert running_release(guest) == "good"
    wheel_mb = megabytes(guest, "/srv/good/wheels/wavegate-*")
    written_mb = megabytes(guest, "/var/lib/wavegate-updater")
    print(f"A wheel of {wheel_mb:.1f} MB left {written_mb:.1f} MB, packed, unpacked and compiled.")
    assert written_mb < 8 * wheel_mb
    guest.wait_for(f"wavegate update status {RELEASES}", "current")
    guest.run(f"wavegate update promote {RELEASES}")


def test_a_release_that_crashes_is_rolled_back_and_the_centre_sees_why(guest):
    offer(guest, "bad")
    assert guest.status != 0
    assert running_release(guest) == "good"
    print(guest.wait_for(f"wavegate update status {RELEASES}", "ZeroDivisionError"))
    assert "--force" in guest.run(f"wavegate update promote {RELEASES}", check=False)


def test_the_watchdog_restarts_a_gateway_that_hangs(guest):
    pid = guest.run(MAIN_PID)
    guest.run(f"kill -STOP {pid}")
    guest.wait_for("journalctl --no-pager -n 30 -u wavegate-gateway", "Watchdog timeout")
    guest.wait_for(f"ls /proc/{pid}", "No such file")
    assert running_release(guest) == "good"


def test_after_a_power_cut_it_measures_again_on_its_proven_release(guest):
    guest.cut_power()
    guest.boot()
    assert running_release(guest) == "good"
    guest.wait_for("systemctl is-active wavegate-locator mosquitto | xargs", "active active")
