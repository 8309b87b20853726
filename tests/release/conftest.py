"""The release, held fast: whatever it offered, stored or spoke must work with the working tree.

Both sides run as processes, driven by the command line, MQTT, HTTP and the names that must stay.
Scripts in `released/` run only in the release, and those in `either/` on both sides.
"""

import os
import shutil
from pathlib import Path

import pytest

from bench.harness.mosquitto import Mosquitto
from tests.release.field import serve
from tests.release.installs import install_release, made_once
from tests.release.wire import Tap, replay, write_gateway
from tests.support.mosquitto import broker, wait_until  # noqa: F401


@pytest.fixture(scope="session")
def release():
    return install_release()


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Makes something once a run, however many workers ask for it."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    return lambda name, make: made_once(shared / "release" / name, make)


@pytest.fixture(scope="session")
def inputs(release, once):
    return once("inputs", lambda folder: release.script("released/make_inputs.py", folder))


@pytest.fixture(scope="session")
def as_released(release, inputs, once):
    """What the release shows and stores, with its own gateways and locator."""
    return once("as-released", lambda f: serve(f, inputs, gateways=release, locator=release))


@pytest.fixture
def tap(broker):  # noqa: F811
    with Tap(broker.port) as listening:
        yield listening


@pytest.fixture
def released_state(release, inputs, once, tmp_path):
    """The state folder of a released gateway that lost power with three reports unsent."""

    def make(folder):
        with Mosquitto(folder / "mosquitto") as own_broker, Tap(own_broker.port) as tap:
            config = write_gateway(folder, own_broker.port, replay(inputs, "two"))
            with release.service("gateway", config) as process:
                tap.coax(lambda: len(tap.reports()) == 2, "two reports")
                tap.tell_gateway(type="report_request", instant_ns=inputs["start_ns"] + 4 * 10**9)
                tap.coax(lambda: len(tap.reports()) == 3, "the answer to a request")
                wait_until(lambda: len(list(folder.glob("state/records/*.zip"))) == 3, "records")
                process.kill()
        return str(folder / "state")

    return Path(shutil.copytree(once("state", make), tmp_path / "state"))
