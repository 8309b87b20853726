"""`wavegate fleet`, against a real Mosquitto that runs on the configuration it writes."""

import contextlib
import json
import shlex
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from bench.harness.mosquitto import Mosquitto, free_port
from locator.pki import certificates
from locator.pki.folder import Fleet
from tests.support.mosquitto import PATIENCE_S, receive, wait_until
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.mqtt import Message, MqttConfig, MqttLink
from waveform.protocol.topics import ROOT, GatewayId
from wavegate.cli import cli

HEAD, END = GatewayId("north", "head"), GatewayId("north", "end")
EVERYTHING = f"{ROOT}/#"


def wavegate(*arguments):
    return CliRunner().invoke(cli, ["fleet", *map(str, arguments)], catch_exceptions=False)


def options(who):
    return ["--feeder", who.feeder, "--sensor", who.sensor] if isinstance(who, GatewayId) else who


class SecuredBroker:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.enrolments = folder / "the fleet", stack, 0
        port = free_port()
        assert wavegate("init", self.folder, "--host", "127.0.0.1", "--port", port).exit_code == 0
        settings = Fleet(self.folder).mosquitto_conf.read_text()
        self.broker = stack.enter_context(Mosquitto(folder / "run", port, settings))

    def enrol(self, who, *more):
        """The settings that the command prints, as a configuration file would give them."""
        self.enrolments += 1
        out = self.folder.with_name(f"tls-{self.enrolments}")
        result = wavegate("enrol", self.folder, *options(who), "--out", out, *more)
        assert result.exit_code == 0, result.stderr
        if "reload" in result.stderr:
            self.broker.reload()
        settings = tomllib.loads(result.stdout[result.stdout.index("[mqtt]") :])["mqtt"]
        return replace(msgspec.convert(settings, MqttConfig).anchored(out.parent), max_retry_s=0.2)

    def link(self, mqtt, *topics, client_id="any", **more):
        return self.stack.enter_context(MqttLink(mqtt, client_id, topics, **more))

    def join(self, who, *topics, **more):
        link = self.link(self.enrol(who), *topics, **more)
        assert link.wait_connected(PATIENCE_S)
        return link

    def revoke(self, who):
        assert wavegate("revoke", self.folder, *options(who)).exit_code == 0
        self.broker.reload()


@pytest.fixture
def site(tmp_path):
    with contextlib.ExitStack() as stack:
        yield SecuredBroker(tmp_path, stack)


def publish(link, topic, payload):
    """Return once the broker has dealt with it, whether by passing it on or by dropping it."""
    wait_until(link.publish(topic, payload).is_published)


def assert_refused(link, words):
    wait_until(lambda: words in (link.problem or ""), f"a refusal with {words!r}")
    assert link.connections == 0


def test_a_gateway_speaks_only_as_itself(site):
    locator = site.join(["--locator", "one"], EVERYTHING)
    head = site.join(HEAD)
    for topic in END.uplink_topic, END.downlink_topic, HEAD.downlink_topic, f"{ROOT}/north/events":
        publish(head, topic, b"not mine")
    publish(head, HEAD.uplink_topic, b"mine")
    assert receive(locator) == [Message(HEAD.uplink_topic, b"mine")]


def test_a_gateway_hears_only_its_own_downlink(site):
    locator = site.join(["--locator", "one"])
    head, end = site.join(HEAD, EVERYTHING), site.join(END, EVERYTHING)
    publish(end, END.uplink_topic, b"a report")
    publish(head, END.downlink_topic, b"an acknowledgement that is not the locator's")
    publish(locator, END.downlink_topic, b"for end")
    publish(locator, HEAD.downlink_topic, b"for head")
    assert receive(head) == [Message(HEAD.downlink_topic, b"for head")]
    assert receive(end) == [Message(END.downlink_topic, b"for end")]


def test_a_gateway_with_another_ones_name_in_its_settings_does_not_displace_it(site):
    locator = site.join(["--locator", "one"], EVERYTHING)
    end = site.join(END, client_id=END.login, will=Message(END.uplink_topic, b"end's will"))
    settings = site.enrol(HEAD)
    mistaken = site.link(settings, client_id=END.login, will=Message(END.uplink_topic, b"forged"))
    assert mistaken.wait_connected(PATIENCE_S)
    assert site.link(settings).wait_connected(PATIENCE_S)  # which cuts it off, so its will is due
    publish(end, END.uplink_topic, b"still here")
    assert receive(locator) == [Message(END.uplink_topic, b"still here")]
    assert end.connections == 1


def test_a_reader_gets_events_and_nothing_else(site):
    reader = site.join(["--reader", "scada"], EVERYTHING)
    locator, head = site.join(["--locator", "one"]), site.join(HEAD)
    publish(head, HEAD.uplink_topic, b"a report")
    publish(reader, f"{ROOT}/north/alarms", b"made up")
    publish(locator, f"{ROOT}/north/events", b"{}")
    assert receive(reader) == [Message(f"{ROOT}/north/events", b"{}")]


@pytest.mark.parametrize("gateway", [GatewayId("a/b #1", "+%u"), GatewayId("Ж" * 32, "電" * 21)])
def test_any_name_works_and_the_largest_message_passes(site, gateway):
    locator = site.join(["--locator", "# é"], EVERYTHING)
    publish(site.join(gateway), gateway.uplink_topic, bytes(MAX_MESSAGE_BYTES))
    assert receive(locator) == [Message(gateway.uplink_topic, bytes(MAX_MESSAGE_BYTES))]


def test_revoking_silences_an_open_connection_and_refuses_new_ones(site):
    locator = site.join(["--locator", "one"], EVERYTHING)
    old, end = site.enrol(HEAD), site.join(END)
    head = site.link(old)
    assert head.wait_connected(PATIENCE_S)
    site.revoke(HEAD)
    publish(head, HEAD.uplink_topic, b"revoked")
    publish(end, END.uplink_topic, b"unaffected")
    assert receive(locator) == [Message(END.uplink_topic, b"unaffected")]
    head.close()
    assert_refused(site.link(old), "revoked")

    publish(site.join(HEAD), HEAD.uplink_topic, b"the replacement")
    assert receive(locator) == [Message(HEAD.uplink_topic, b"the replacement")]
    assert_refused(site.link(old), "revoked")


def test_renewal_keeps_both_certificates_valid_and_revoking_ends_both(site):
    both = site.enrol(HEAD), site.enrol(HEAD, "--renew")
    assert wavegate("renew-broker", site.folder).exit_code == 0
    site.broker.reload()
    for settings in both:
        with MqttLink(settings, "any") as link:
            assert link.wait_connected(PATIENCE_S)
    site.revoke(HEAD)
    for settings in both:
        assert_refused(site.link(settings), "revoked")
    listed = map(json.loads, wavegate("list", site.folder, "--json").stdout.splitlines())
    assert [(row["name"], bool(row["revoked"])) for row in listed] == [("head", True)] * 2


def test_without_a_certificate_of_this_fleet_nobody_gets_in(site):
    settings = site.enrol(HEAD)
    assert_refused(site.link(replace(settings, tls=None)), "no link")
    now = datetime.now(UTC)
    stranger = certificates.issue_to_client(certificates.new_authority(now), HEAD.login, now, 1)
    Path(settings.tls.certificate).write_bytes(stranger.certificate_pem)
    Path(settings.tls.key).write_bytes(stranger.key_pem)
    assert_refused(site.link(settings), "hung up")


def test_a_client_checks_the_brokers_name_and_dates(site):
    settings = site.enrol(HEAD)
    assert wavegate("renew-broker", site.folder, "--host", "other.example").exit_code == 0
    site.broker.reload()
    assert_refused(site.link(settings), "mismatch")

    pems = [(site.folder / "authority" / name).read_bytes() for name in ("ca.crt", "ca.key")]
    long_ago = datetime.now(UTC) - timedelta(days=30)
    old = certificates.issue_to_broker(
        certificates.Credential.from_pem(*pems), ["127.0.0.1"], long_ago, 1
    )
    (site.folder / "broker/broker.crt").write_bytes(old.certificate_pem)
    (site.folder / "broker/broker.key").write_bytes(old.key_pem)
    site.broker.restart()
    assert_refused(site.link(settings), "expired")


def test_keys_are_private_and_a_missing_one_is_named(site):
    settings = site.enrol(HEAD)
    for secret in (
        site.folder / "authority/ca.key",
        site.folder / "broker/broker.key",
        settings.tls.key,
    ):
        assert Path(secret).stat().st_mode & 0o007 == 0
    Path(settings.tls.key).unlink()
    assert_refused(site.link(settings), settings.tls.key)


def test_with_a_reload_command_one_command_revokes(tmp_path):
    fleet, reloaded = tmp_path / "fleet", tmp_path / "reloaded"
    twice = "import sys; file = open(sys.argv[1], 'a'); file.write('x'); sys.exit(file.tell() > 2)"
    reload = shlex.join([sys.executable, "-Sc", twice, str(reloaded)])
    wavegate(
        "init", fleet, "--host", "localhost", "--port", free_port(), "--reload-command", reload
    )
    wavegate("enrol", fleet, *options(HEAD), "--out", tmp_path / "tls")
    assert not reloaded.exists()
    assert json.loads(wavegate("revoke", fleet, *options(HEAD), "--json").stdout)["in_force"]
    assert reloaded.exists()
    failed = wavegate("revoke", fleet, *options(HEAD))
    assert failed.exit_code == 2
    assert "not yet in force" in failed.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("init fleet --host localhost", "holds a fleet already"),
        ("init other --host 'two words'", "neither a host name nor"),
        ("init other --host localhost --listen everywhere", "IP address"),
        ("enrol nowhere --locator one", "holds no fleet"),
        ("enrol fleet --feeder north --sensor head", "enrolled already"),
        ("enrol fleet --feeder north --sensor end --out tls-north-head", "holds a key already"),
        ("enrol fleet --feeder north", "--feeder with --sensor"),
        ("enrol fleet --locator 'two\nlines'", "printable"),
        ("revoke fleet --feeder north --sensor haed", "never enrolled"),
    ],
)
def test_mistakes_are_refused_and_change_nothing(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    wavegate("init", "fleet", "--host", "localhost")
    wavegate("enrol", "fleet", *options(HEAD))
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    result = wavegate(*shlex.split(arguments))
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before
