"""Renewing and cutting off a real gateway, through a real Mosquitto."""

import json
from contextlib import ExitStack
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from cryptography import x509
from msgspec.structs import replace

from bench.harness.mosquitto import Mosquitto, free_port
from gateway.certificate import GatewayCertificate
from locator.config import LocatorConfig
from locator.console.fleet import assess
from locator.pki import certificates
from locator.pki.folder import Fleet
from locator.pki.members import Member
from locator.pki.register import Broker
from locator.service import Locator
from tests.support.cli import run, run_json
from tests.support.gateway import gateway_config, gateway_thread, replay_of
from tests.support.locator import make_feeder
from tests.support.mosquitto import wait_until

HEAD = Member("gateway", "head", "north")
ITS_FLAGS = "--feeder", "north", "--sensor", "head"


@pytest.fixture
def site(tmp_path, monkeypatch):
    fleet, port = Fleet(tmp_path / "fleet"), free_port()
    fleet.create(Broker(("127.0.0.1",), port))
    mqtt = replace(fleet.enrol(HEAD, tmp_path / "tls", days=20).mqtt, max_retry_s=0.2)
    centre = fleet.enrol(Member("locator", "centre"), tmp_path / "centre").mqtt
    with ExitStack() as running:
        broker = running.enter_context(Mosquitto(tmp_path, port, fleet.mosquitto_conf.read_text()))
        monkeypatch.setattr(Fleet, "reload_broker", lambda _: broker.reload() or True)
        config = LocatorConfig(database=str(tmp_path / "locator.db"), mqtt=centre)
        store = running.enter_context(Locator(config, [make_feeder()])).store
        running.enter_context(
            gateway_thread(gateway_config(tmp_path, mqtt, replay_of(tmp_path, 0)))
        )

        def head():
            [state] = (each for each in store.gateways() if each.gateway.sensor == "head")
            return assess(state, state.seen_ns or 0)

        wait_until(lambda: head().link == "online")
        yield SimpleNamespace(folder=tmp_path / "fleet", broker=broker, head=head, mqtt=mqtt)


def warnings(site):
    return [problem for problem in site.head().heartbeat.problems if "certificate" in problem]


def test_a_certificate_near_its_end_is_warned_of_and_renewed_with_the_key_in_place(site, tmp_path):
    key = (tmp_path / "tls/client.key").read_bytes()
    assert "fleet renew" in wait_until(lambda: warnings(site))[0]

    [renewed] = run_json("fleet", "renew", site.folder, *ITS_FLAGS, "--days", 400)

    wait_until(lambda: not warnings(site))
    assert (tmp_path / "tls/client.key").read_bytes() == key
    after_a_restart = GatewayCertificate(site.mqtt, tmp_path / "state")
    assert after_a_restart.expires == datetime.fromisoformat(renewed["expires"])

    (tmp_path / "tls/client.crt").write_text("Only the new one now lets it in.")
    site.broker.restart()
    seen_ns = site.head().seen_ns
    wait_until(lambda: site.head().seen_ns > seen_ns + 10**9)


def test_a_revoked_gateway_is_cut_off_and_shown_as_revoked(site, tmp_path):
    assert run("fleet", "revoke", site.folder, *ITS_FLAGS).exit_code == 0

    wait_until(lambda: site.head().link == "revoked")
    wait_until(lambda: not json.loads((tmp_path / "state/status.json").read_text())["connected"])


@pytest.mark.parametrize("forgery", ["another authority", "another key", "no certificate"])
def test_a_gateway_takes_no_certificate_but_its_own_renewed(tmp_path, forgery):
    fleet = Fleet(tmp_path / "fleet")
    fleet.create(Broker(("127.0.0.1",)))
    own = GatewayCertificate(fleet.enrol(HEAD, tmp_path / "tls", days=20).mqtt, tmp_path)
    in_use, now = (tmp_path / "tls/client.crt").read_bytes(), datetime.now(UTC)
    fleet.enrol(HEAD, tmp_path / "other", renew=True)
    stranger = certificates.new_authority(now)
    offered = {
        "another authority": certificates.issue_to_client(
            stranger, HEAD.login, now, 99
        ).certificate_pem,
        "another key": (tmp_path / "other/client.crt").read_bytes(),
        "no certificate": b"-----BEGIN",
    }

    assert own.take(offered[forgery]) == in_use
    assert own.expires == x509.load_pem_x509_certificate(in_use).not_valid_after_utc
    assert not (tmp_path / "client.crt").exists()
