"""What a gateway refuses, and how it follows new keys and a wrong clock."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from tuf.api.metadata import Metadata

from gateway.updates.errors import UpdateError
from gateway.updates.publishing import releases
from gateway.updates.publishing.keys import Keys
from gateway.updates.publishing.repository import LIFETIMES, Repository
from tests.support.updates.office import Office
from tests.support.updates.pole import Pole
from waveform.errors import InputError


def assert_refused(pole, words):
    before = pole.status()
    with pytest.raises(UpdateError, match=words):
        pole.update()
    assert pole.status() == before
    assert pole.rollout.state == "blocked"
    assert words in pole.rollout.reason
    assert pole.ledger.failed == {}


def newest(office, pattern):
    return max(office.public.glob(pattern), key=lambda path: path.stat().st_mtime_ns)


def set_gps(pole, ahead):
    """GPS says that it is so much later than the system clock does."""
    pole.cut_power()
    (pole.folder / "state/gps-offset-ns").write_text(str(round(ahead.total_seconds() * 1e9)))
    pole.boot()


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
    office, pole, pattern, old, new, words
):
    office.publish_tiny("1")
    path = newest(office, pattern)
    sound = path.read_bytes()
    path.write_bytes(sound.replace(old, new))
    assert_refused(pole, words)
    path.write_bytes(sound)
    assert pole.update().release == "v1"


def test_no_more_of_a_file_is_taken_than_was_signed(office, pole):
    [helper, _] = office.publish_tiny("1").wheels
    with (office.public / helper.address).open("ab") as stream:
        stream.write(bytes(50_000))
    assert pole.update().release == "v1"
    assert helper.is_at(pole.site.folder / "downloads" / helper.sha256)


def test_an_expired_repository_is_refused_until_it_is_refreshed(office, pole):
    office.publish_tiny("1")
    office.do(Repository.refresh, now=datetime.now(UTC) - timedelta(days=15))
    assert_refused(pole, "timestamp.json is expired")
    office.do(Repository.refresh)
    assert pole.update().release == "v1"


def test_a_replayed_repository_is_refused(tmp_path, office, pole):
    office.publish_tiny("1")
    earlier = shutil.copytree(office.public, tmp_path / "earlier")
    office.publish_tiny("2")
    pole.update()
    shutil.copytree(earlier, office.public, dirs_exist_ok=True)
    assert_refused(pole, "older than one seen before")
    assert pole.running() == "v2"


def test_another_repository_at_the_same_address_is_refused(tmp_path, office, pole):
    with Office(tmp_path / "impostor") as impostor:
        impostor.publish_tiny("1")
        shutil.copytree(impostor.public, office.public, dirs_exist_ok=True)
        assert_refused(pole, "signature does not hold")
        impostor.do(Repository.rotate, "root")
        shutil.copytree(impostor.public, office.public, dirs_exist_ok=True)
        assert_refused(pole, "root was signed by 0/1 keys")


def test_the_keys_of_the_daily_refresh_cannot_sign_a_release(office, pole, monkeypatch):
    signer = Keys.signer
    monkeypatch.setattr(
        Keys,
        "signer",
        lambda keys, role, root: signer(keys, "snapshot" if role == "targets" else role, root),
    )
    office.publish_tiny("1")
    assert_refused(pole, "targets was signed by 0/1 keys")


def test_a_gateway_follows_every_key_through_rotations_that_it_slept_through(office, pole):
    pole.update()
    before = set((office.folder / "keys").iterdir())
    for role in *LIFETIMES, "root":
        office.do(Repository.rotate, role)
    after = set((office.folder / "keys").iterdir())
    assert (len(after), after & before) == (4, set())
    office.publish_tiny("1")
    assert pole.update().release == "v1"


def test_a_stolen_key_is_worth_nothing_after_its_rotation(office, pole):
    root = Metadata.from_file(office.folder / "root.json").signed
    stolen = Keys(office.folder / "keys").signer("timestamp", root)
    path = office.public / "metadata/timestamp.json"

    def forge():
        timestamp = Metadata.from_file(path)
        timestamp.signed.version += 1_000
        timestamp.sign(stolen)
        path.write_bytes(timestamp.to_bytes())

    sound = path.read_bytes()
    forge()
    pole.update()  # which now trusts a version far ahead of the office's
    path.write_bytes(sound)
    office.do(Repository.rotate, "timestamp")
    assert pole.update().state == "current"
    forge()
    assert_refused(pole, "signature does not hold")
    with pytest.raises(InputError, match="not as it was signed"):
        office.do(Repository.refresh)


def test_with_its_clock_months_ahead_it_goes_by_gps(tmp_path):
    true_now = datetime.now(UTC) - timedelta(days=200)
    with Office(tmp_path / "office", true_now) as office, Pole(tmp_path / "pole", office) as pole:
        assert_refused(pole, "by the system clock")
        set_gps(pole, timedelta(days=-200))
        assert pole.update().state == "current"


def test_with_its_clock_months_behind_it_updates_and_gps_still_shows_what_is_stale(office, pole):
    office.publish_tiny("1")
    set_gps(pole, timedelta(days=200))
    assert_refused(pole, "by GPS")
    office.do(Repository.refresh, now=datetime.now(UTC) + timedelta(days=200))
    assert pole.update().release == "v1"

    pole.cut_power()
    (pole.folder / "state/gps-offset-ns").unlink()
    pole.boot()
    office.do(releases.withdraw, now=datetime.now(UTC) + timedelta(days=200))
    assert pole.update().release == "installed"


def test_torn_metadata_on_the_card_is_fetched_again(office, pole):
    office.do(Repository.rotate, "root")
    pole.update()
    for path in pole.site.folder.glob("m*/**/*.json"):
        path.write_bytes(b"\0" * 40)
    office.publish_tiny("1")
    assert pole.update().release == "v1"


def test_an_absent_server_is_named(office, pole):
    office.__exit__()
    assert_refused(pole, "cannot be read: Connection refused")
