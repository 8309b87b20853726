"""A gateway's machine: the real launcher and updater, and a thread that stands in for systemd."""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
import traceback

from gateway.state import read_status
from gateway.updates import launcher, updater
from gateway.updates.formats import File
from gateway.updates.ledger import read_ledger
from gateway.updates.settings import load_site
from gateway.updates.slots import live_launch
from gateway.updates.wheels import install_software
from tests.support.mosquitto import PATIENCE_S, wait_until
from tests.support.updates.release_server import tiny_wheels

# Forked from a process that has done the imports, a launcher or an updater starts at once.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["pytest", "firmware_interface.flashing", __name__])
_CHANGES = "os.mkdir", "os.remove", "os.rename", "os.rmdir", "os.symlink", "os.kill"

_CONFIG = """\
feeder = "{feeder}"
sensor = "head"
source = {{ kind = "serial", port = "{port}" }}

[updates]
url = "{url}"
folder = "updater"
healthy_s = {healthy_s}
trial_s = {trial_s}
"""


class GatewayHost:
    """Its first install is a tiny wheel, unless it is given a `python`."""

    def __init__(self, folder, server, *, python=None, feeder="north", port="adc"):
        self.folder = folder
        self.config = folder / "gateway.toml"
        self.python = python or _tiny_install(folder)
        self._settings = {"feeder": feeder, "port": port, "url": server.url}
        self._process = self._systemd = None
        self._stopping = threading.Event()
        folder.mkdir(exist_ok=True)
        shutil.copy(server.folder / "root.json", folder)
        self.configure()

    def __enter__(self):
        self.boot()
        return self

    def __exit__(self, *_):
        self.cut_power()

    def configure(self, more="", *, healthy_s=0.05, trial_s=PATIENCE_S):
        text = _CONFIG.format(**self._settings, healthy_s=healthy_s, trial_s=trial_s)
        self.config.write_text(text + more)

    @property
    def site(self):
        return load_site(self.config)

    @property
    def ledger(self):
        return read_ledger(self.folder / "updater")

    @property
    def rollout(self):
        return self.ledger.rollout(self.running())

    def boot(self):
        self._stopping.clear()
        self._systemd = threading.Thread(target=self._keep_running)
        self._systemd.start()
        return self.running()

    def cut_power(self):
        self._stopping.set()
        self._systemd.join()

    def status(self):
        def of_the_live_launch():
            state = self.folder / "state"
            launch, status = live_launch(state), read_status(state)
            return launch and status and status.pid == launch.pid and status

        return wait_until(of_the_live_launch, "a running gateway")

    def running(self):
        """The name of the release."""
        return self.status().heartbeat.versions["release"]

    def update(self):
        updater.apply(self.site, self.python)
        return self.rollout

    def start_updater(self, killed_at_step=None, *, skip_staging=False):
        arguments = self.config, self.python, killed_at_step, skip_staging
        process = _PROCESSES.Process(target=_update, args=arguments, daemon=True)
        process.start()
        return process

    def _keep_running(self):
        while not self._stopping.is_set():
            process = _PROCESSES.Process(target=_launch, args=(self.config, self.python))
            process.start()
            while process.is_alive() and not self._stopping.wait(0.01):
                pass
            process.kill()
            process.join()


def _tiny_install(folder):
    wheels = tiny_wheels(folder / "wheels", "0").iterdir()
    paths = {File.of(path.name, path.read_bytes()): path for path in wheels}
    (folder / "first-packages").mkdir()
    install_software(folder / "first", paths, paths.get, [folder / "first-packages"])
    return str(folder / "first/bin/python")


def _launch(config, python):
    sys.executable = python
    launcher.launch(config)


def _update(config, python, killed_at_step, skip_staging):
    """A step is a place in the code that changes a file or sends a signal. It dies just before."""
    steps = set()

    def count(event, arguments):
        if event in _CHANGES or (event == "open" and arguments[2] & os.O_CREAT):
            calls = [(f.f_globals["__name__"], n) for f, n in traceback.walk_stack(None)]
            ours = [call for call in calls if call[0].startswith("gateway.")]
            if steps or not skip_staging or event == "os.kill":
                steps.add((event, *ours))
            if len(steps) == killed_at_step:
                signal.raise_signal(signal.SIGKILL)

    sys.addaudithook(count)
    updater.apply(load_site(config), python)
