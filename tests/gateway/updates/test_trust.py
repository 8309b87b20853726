"""What a gateway refuses, and how it follows new keys and a wrong clock."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from tuf.api.metadata import Metadata

from gateway.updates.errors import UpdateError
from gateway.updates.publishing import releases
from gateway.updates.publishing.keys import Keys
from gateway.updates.publishing.repository import LIFETIMES, Repository
from tests.support.updates.gateway_host import GatewayHost
from tests.support.updates.release_server import ReleaseServer
from waveform.errors import InputError


def assert_refused(host, words):
    before = host.status()
    with pytest.raises(UpdateError, match=words):
        host.update()
    assert host.status() == before
    assert host.rollout.state == "blocked"
    assert words in host.rollout.reason
    assert host.ledger.failed == {}


def newest(server, pattern):
    return max(server.public.glob(pattern), key=lambda path: path.stat().st_mtime_ns)


def set_gps(host, ahead):
    """GPS says that it is so much later than the system clock does."""
    host.cut_power()
    (host.folder / "state/gps-offset-ns").write_text(str(round(ahead.total_seconds() * 1e9)))
    host.boot()


@pytest.mark.parametrize(
    ("pattern", "old", "new", "words"),
    [
        ("files/*wavegate*", b"FAULT = None", b"FAULT = True", "not the file that was signed"),
        ("targets/releases/*v1.json", b"helper", b"hacker", "not the one that was signed"),
        ("targets/*plan.json", b"north", b"south", "not the one that was signed"),
        ("targets/*plan.json", b"north", b"north" * 99, "not the one that was signed"),
        ("metadata/*targets.json", b"v1.json", b"v9.json", "not the one that was signed"),
        ("metadata/timestamp.json", b'"expires":"2', b'"expires":"3', "signature does not hold"),
        ("metadata/timestamp.json", b"{", b"<html>", "malformed"),
    ],
)
def test_a_tampered_file_is_refused_and_the_release_is_not_blamed(
    server, host, pattern, old, new, words
):
    server.publish_tiny("1")
    path = newest(server, pattern)
    sound = path.read_bytes()
    path.write_bytes(sound.replace(old, new))
    assert_refused(host, words)
    path.write_bytes(sound)
    assert host.update().release == "v1"


def test_no_more_of_a_file_is_taken_than_was_signed(server, host):
    [helper, _] = server.publish_tiny("1").wheels
    with (server.public / helper.address).open("ab") as stream:
        stream.write(bytes(50_000))
    assert host.update().release == "v1"
    assert helper.is_at(host.site.folder / "downloads" / helper.sha256)


def test_an_expired_repository_is_refused_until_it_is_refreshed(server, host):
    server.publish_tiny("1")
    server.do(Repository.refresh, now=datetime.now(UTC) - timedelta(days=15))
    assert_refused(host, "timestamp.json is expired")
    server.do(Repository.refresh)
    assert host.update().release == "v1"


def test_a_replayed_repository_is_refused(tmp_path, server, host):
    server.publish_tiny("1")
    earlier = shutil.copytree(server.public, tmp_path / "earlier")
    server.publish_tiny("2")
    host.update()
    shutil.copytree(earlier, server.public, dirs_exist_ok=True)
    assert_refused(host, "older than one seen before")
    assert host.running() == "v2"


def test_another_repository_at_the_same_address_is_refused(tmp_path, server, host):
    with ReleaseServer(tmp_path / "impostor") as impostor:
        impostor.publish_tiny("1")
        shutil.copytree(impostor.public, server.public, dirs_exist_ok=True)
        assert_refused(host, "signature does not hold")
        impostor.do(Repository.rotate, "root")
        shutil.copytree(impostor.public, server.public, dirs_exist_ok=True)
        assert_refused(host, "root was signed by 0/1 keys")


def test_the_keys_of_the_daily_refresh_cannot_sign_a_release(server, host, monkeypatch):
    signer = Keys.signer
    monkeypatch.setattr(
        Keys,
        "signer",
        lambda keys, role, root: signer(keys, "snapshot" if role == "targets" else role, root),
    )
    server.publish_tiny("1")
    assert_refused(host, "targets was signed by 0/1 keys")


def test_a_gateway_follows_every_key_through_rotations_that_it_slept_through(server, host):
    host.update()
    before = set((server.folder / "keys").iterdir())
    for role in *LIFETIMES, "root":
        server.do(Repository.rotate, role)
    after = set((server.folder / "keys").iterdir())
    assert (len(after), after & before) == (4, set())
    server.publish_tiny("1")
    assert host.update().release == "v1"


def test_a_stolen_key_is_useless_after_its_rotation(server, host):
    root = Metadata.from_file(server.folder / "root.json").signed
    stolen = Keys(server.folder / "keys").signer("timestamp", root)
    path = server.public / "metadata/timestamp.json"

    def forge():
        timestamp = Metadata.from_file(path)
        timestamp.signed.version += 1_000
        timestamp.sign(stolen)
        path.write_bytes(timestamp.to_bytes())

    sound = path.read_bytes()
    forge()
    host.update()  # which now trusts a version far ahead of the server's
    path.write_bytes(sound)
    server.do(Repository.rotate, "timestamp")
    assert host.update().state == "current"
    forge()
    assert_refused(host, "signature does not hold")
    with pytest.raises(InputError, match="not as it was signed"):
        server.do(Repository.refresh)


def test_with_its_clock_months_ahead_it_goes_by_gps(tmp_path):
    true_now = datetime.now(UTC) - timedelta(days=200)
    with (
        ReleaseServer(tmp_path / "server", true_now) as server,
        GatewayHost(tmp_path / "host", server) as host,
    ):
        assert_refused(host, "by the system clock")
        set_gps(host, timedelta(days=-200))
        assert host.update().state == "current"


def test_with_its_clock_months_behind_it_updates_and_gps_still_shows_what_is_stale(server, host):
    server.publish_tiny("1")
    set_gps(host, timedelta(days=200))
    assert_refused(host, "by GPS")
    server.do(Repository.refresh, now=datetime.now(UTC) + timedelta(days=200))
    assert host.update().release == "v1"

    host.cut_power()
    (host.folder / "state/gps-offset-ns").unlink()
    host.boot()
    server.do(releases.withdraw, now=datetime.now(UTC) + timedelta(days=200))
    assert host.update().release == "installed"


def test_torn_metadata_on_the_sd_card_is_fetched_again(server, host):
    server.do(Repository.rotate, "root")
    host.update()
    for path in host.site.folder.glob("m*/**/*.json"):
        path.write_bytes(b"\0" * 40)
    server.publish_tiny("1")
    assert host.update().release == "v1"


def test_an_absent_server_is_named(server, host):
    server.__exit__()
    assert_refused(host, "cannot be read: Connection refused")
