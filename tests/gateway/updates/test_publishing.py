"""`wavegate update` on the release server."""

import contextlib
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from firmware_interface.flashing import BUNDLED_FIRMWARE
from gateway.updates.formats import Plan
from gateway.updates.publishing import releases, repository
from gateway.updates.publishing.repository import Repository
from locator.storage.feeders import describe_feeders
from locator.storage.gateways import save_heartbeat
from locator.storage.store import Store
from models.classifier import GATEWAY_MODEL
from tests.support.cli import run, run_json
from tests.support.locator import heartbeat, make_feeder
from tests.support.updates.release_server import tiny_wheels, write_wheel
from waveform.protocol.health import Rollout
from waveform.protocol.messages import encode
from waveform.protocol.topics import GatewayId


@pytest.fixture
def folder(tmp_path):
    run_json("update", "init", tmp_path / "server")
    run_json("update", "canaries", tmp_path / "server", "north/*")
    return tmp_path / "server"


def status(folder):
    return run_json("update", "status", folder)[0]


def refused(folder, words, command, *arguments):
    before = status(folder)
    result = run("update", command, folder, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
    assert status(folder) == before


def test_a_release_builds_on_the_stable_one_and_no_key_is_public(tmp_path, folder):
    (tmp_path / "all.toml").write_text("heartbeat_s = 30")
    wheels = tiny_wheels(tmp_path / "wheels")
    run_json("update", "publish", folder, "1.0", "--wheels", wheels, "--model", GATEWAY_MODEL)
    assert (status(folder)["stable"], status(folder)["candidate"]) == ("installed", "1.0")
    run_json("update", "promote", folder)
    parts = "--firmware", BUNDLED_FIRMWARE, "--settings", tmp_path / "all.toml"
    shown = run("update", "publish", folder, "1.1", *parts).stdout
    [row] = [line for line in shown.splitlines() if "1.1" in line]
    assert all(part in row for part in ("canaries", "wheels (2", "model", "firmware", "settings"))
    assert "no change" in run("update", "publish", folder, "bare", "--from", "installed").stdout

    assert {path.stat().st_mode & 0o777 for path in (folder / "keys").iterdir()} == {0o600}
    public = [path for path in (folder / "public").rglob("*") if path.is_file()]
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in public)


def test_the_canaries_state_is_shown_and_a_rolled_back_release_needs_force(tmp_path, folder):
    run_json("update", "publish", folder, "1.0", "--from", "installed")
    (tmp_path / "locator.toml").write_text('feeders = ["feeder.toml"]')
    failed = Rollout("rolled_back", "installed", "1.0", True, "KeyError: 7")
    with Store(str(tmp_path / "locator.db")) as store, store.database.writing() as sql:
        describe_feeders(sql, [make_feeder(), make_feeder("south")])
        for feeder in "north", "south":
            save_heartbeat(sql, GatewayId(feeder, "head"), encode(heartbeat(rollout=failed)), 1)
    locator = "--locator", tmp_path / "locator.toml"

    states = run_json("update", "status", folder, *locator)[0]["canary_states"]
    refusal = run("update", "promote", folder, *locator)

    assert {"gateway": "north/head", "state": "rolled_back", "reason": "KeyError: 7"} in states
    assert {state["state"] for state in states if state["gateway"] != "north/head"} == {"unheard"}
    assert (refusal.exit_code, status(folder)["stable"]) == (2, "installed")
    assert "--force" in refusal.stderr and "KeyError: 7" in refusal.stdout
    assert run_json("update", "promote", folder, *locator, "--force")[0]["stable"] == "1.0"


def test_steps_out_of_order_are_refused(folder):
    refused(folder, "it is not empty", "init")
    refused(folder, "no release is with the canaries", "promote")
    refused(folder, "no release is with the canaries", "withdraw")
    refused(folder, "no release is named 'v9'", "promote", "v9")
    refused(folder, "a canary is FEEDER/SENSOR", "canaries", "head")
    refused(folder, "a release's name is", "publish", "../v1", "--model", GATEWAY_MODEL)
    run_json("update", "publish", folder, "v1", "--model", GATEWAY_MODEL)
    refused(folder, "never changes", "publish", "v1", "--model", GATEWAY_MODEL)
    run_json("update", "withdraw", folder)
    refused(folder, "was never promoted", "promote", "v1")
    assert "it is no repository" in run("update", "refresh", folder / "public").stderr


def test_nothing_is_published_before_there_are_canaries(tmp_path):
    run_json("update", "init", tmp_path)
    refused(tmp_path, "no canary group yet", "publish", "v1", "--model", GATEWAY_MODEL)


def test_bad_parts_are_refused(tmp_path, folder):
    def refuses(words, option, path):
        refused(folder, words, "publish", "v1", option, path)

    wheels = tmp_path / "wheels"
    refuses("No such file", "--wheels", wheels)
    write_wheel(wheels, "helper", "1", {})
    refuses("no wheel for wavegate", "--wheels", wheels)
    write_wheel(wheels, "wavegate", "1", {}, ["Helper>=2"])
    refuses("no wheel for Helper>=2", "--wheels", wheels)
    newer = write_wheel(wheels, "helper", "2", {})
    refuses("it has both helper-1", "--wheels", wheels)
    newer.write_bytes(newer.read_bytes()[:100])
    refuses("helper-2-py3-none-any.whl is not a sound wheel", "--wheels", wheels)
    refuses("cannot load the model", "--model", newer)
    refuses("there is no main.py", "--firmware", wheels)
    refuses("belong in FEEDER/SENSOR.toml", "--gateways", wheels)


def test_the_daily_refresh_needs_neither_the_root_key_nor_the_targets_key(tmp_path, folder):
    for pattern in "root-*", "targets-*":
        shutil.move(next((folder / "keys").glob(pattern)), tmp_path)
    with Repository.opened(folder, datetime.now(UTC) + timedelta(days=400)) as late:
        late.refresh()
        assert [(state.role, state.version, state.is_due) for state in late.roles()] == [
            ("root", 1, False),
            ("targets", 2, True),
            ("snapshot", 3, False),
            ("timestamp", 3, False),
        ]
    refused(folder, "this needs the targets key", "publish", "v1", "--model", GATEWAY_MODEL)
    refused(folder, "this needs the root key", "rotate", "targets")

    shutil.move(next(tmp_path.glob("root-*")), folder / "keys")
    run_json("update", "rotate", folder, "targets")  # which replaces the key that was lost
    run_json("update", "publish", folder, "v1", "--model", GATEWAY_MODEL)


def test_it_warns_of_metadata_that_is_due(folder):
    with Repository.opened(folder, datetime.now(UTC) - timedelta(days=10)) as earlier:
        earlier.refresh()
    assert "timestamp is valid until" in run("update", "status", folder).stderr
    assert run("update", "refresh", folder).stderr == ""


@pytest.mark.parametrize("pattern", ["metadata/2.targets.json", "targets/*plan.json"])
def test_what_was_changed_on_the_web_server_is_never_signed(folder, pattern):
    for path in (folder / "public").glob(pattern):
        path.write_bytes(path.read_bytes().replace(b"installed", b"malicious"))
    result = run("update", "canaries", folder, "*")
    assert result.exit_code == 2
    assert "it is not as it was signed" in result.stderr


@pytest.mark.parametrize("role", ["root", "targets", "timestamp"])
def test_a_refresh_mends_a_rotation_that_was_cut_off(server, host, monkeypatch, role):
    write = repository.write_atomically
    for last_write in range(5):
        allowed = iter(range(last_write))

        def failing(path, content, allowed=allowed):
            if next(allowed, None) is None:
                raise KeyboardInterrupt
            write(path, content)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(repository, "write_atomically", failing)
            server.do(Repository.rotate, role)
        server.do(Repository.refresh)
        assert host.update().state == "current"
    assert server.do(releases.read_plan).canaries == ("north/*",)


def test_only_a_star_is_special_in_a_canarys_name():
    plan = Plan(canaries=("bay [1]/what?", "*/head"))
    assert plan.is_canary(GatewayId("bay [1]", "what?"))
    assert plan.is_canary(GatewayId("south", "head"))
    assert not plan.is_canary(GatewayId("bay 1", "what!"))
