"""The first install's launcher and updater are never updated, so they must cope with any wheel."""

import contextlib
import importlib.metadata
import json
import shutil
import subprocess
import threading
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import tomlkit
from packaging.requirements import Requirement

from tests.release.comparing import lost_values
from tests.release.installs import DEPENDENCIES, PROJECT, TODAY, build_wheel, finished, started
from tests.release.wire import NO_CONVERTER, outbox_of, replay, write_gateway
from tests.support.mosquitto import PATIENCE_S, wait_until

_PROJECT = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]


def todays_wheels(folder):
    """To save 100 MB, the dependencies' wheels only point to this environment's packages."""
    build_wheel(PROJECT, folder)
    for need in map(Requirement, _PROJECT["dependencies"]):
        if need.marker and not need.marker.evaluate():
            continue
        name, version = need.name.replace("-", "_"), importlib.metadata.version(need.name)
        info = f"{name}-{version}.dist-info"
        files = {
            "dependencies.pth": DEPENDENCIES,
            f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
            f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        }
        files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in (*files, f"{info}/RECORD"))
        with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            for path, text in files.items():
                wheel.writestr(path, text)
    return folder


@contextlib.contextmanager
def served(folder):
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class Unit:
    """Stands in for systemd, which starts the launcher again whenever it ends."""

    def __init__(self, command):
        self._command = command
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def _keep_running(self):
        while not self._stopping.is_set():
            with subprocess.Popen(self._command) as self.process:
                while self.process.poll() is None and not self._stopping.wait(0.02):
                    pass
                self.process.kill()


def test_it_rolls_today_s_wheel_back_then_installs_it_and_the_outbox_stays_whole(
    release, inputs, released_state, broker, tap, tmp_path
):
    def configure(healthy_s):
        trial = {"healthy_s": healthy_s, "trial_s": healthy_s + PATIENCE_S}
        updates = {"url": url, "folder": "updater", "firmware": False, **trial}
        return write_gateway(tmp_path, broker.port, NO_CONVERTER, updates=updates)

    def runs(name, state):
        """The version of its software, once it has sent all that is waiting."""
        wanted = {"release": name, "state": state}
        beat = tap.heartbeat(lambda beat: wanted.items() <= beat["rollout"].items())
        tap.coax(lambda: waiting <= set(tap.payloads("delivery")), f"the outbox, from {name}")
        return beat["versions"]["software"]

    def crash_on_trial():
        launch = json.loads((released_state / "launch.json").read_text())
        if launch["slot"] and launch["pid"] == (process := unit.process).pid:
            process.kill()
        return updater.poll() is not None

    def applied():
        """A gateway that has heard a locator before its trial must hear one in it."""
        with ThreadPoolExecutor() as pool:
            run = pool.submit(finished, apply)
            tap.coax(run.done, "the end of the update")
        return run.result()

    def restart():
        tap.forget()
        process = unit.process
        process.kill()
        wait_until(lambda: tap.messages("offline"), "the last will")
        tap.forget()

    waiting, repository = outbox_of(released_state), tmp_path / "repository"
    made, _ = release.wavegate(
        ["update", "init", repository, "--json"], ["update", "canaries", repository, "north/*"]
    )
    shutil.copy(json.loads(made)["root"], tmp_path / "root.json")
    # On its first trial today's gateway sees a fault, and so writes to the release's outbox.
    (tmp_path / "fault.toml").write_text(tomlkit.dumps({"source": replay(inputs, "later")}))
    publish, wheels = ("update", "publish", repository), todays_wheels(tmp_path / "wheels")
    TODAY.wavegate([*publish, "first", "--wheels", wheels, "--settings", tmp_path / "fault.toml"])

    with served(json.loads(made)["public"]) as url:
        config = configure(healthy_s=600)
        apply = release.command("update", "apply", "--config", config)
        status = ["update", "status", "--config", config, "--json"]
        with Unit(release.command("update", "launch", "--config", config)) as unit:
            assert runs("installed", "current") == "0.1.0"
            with started(apply) as updater:
                assert runs("first", "trial") == _PROJECT["version"]
                tap.coax(lambda: len(tap.reports()) == 4, "a report by today's gateway")
                waiting |= tap.reports()
                wait_until(crash_on_trial, "the roll-back")
            assert updater.returncode == 0
            assert runs("installed", "rolled_back") == "0.1.0"
            restart()
            assert runs("installed", "rolled_back") == "0.1.0"

            [then], [now] = release.wavegate(status), TODAY.wavegate(status)
            assert "stopped 3 times" in then
            assert lost_values(json.loads(then), json.loads(now)) == []

            configure(healthy_s=0.5)
            TODAY.wavegate([*publish, "second", "--wheels", wheels])
            applied()
            restart()
            assert runs("second", "current") == _PROJECT["version"]

            # Today's updater now does the work, on the release's ledger, and leaves it readable.
            TODAY.wavegate(["update", "withdraw", repository])
            assert "did not succeed" not in applied().stderr
            restart()
            assert runs("installed", "current") == "0.1.0"
            assert "first" in json.loads((tmp_path / "updater/ledger.json").read_text())["failed"]
            assert waiting <= tap.drain()
