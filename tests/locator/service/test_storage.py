"""The store by itself, on both databases."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from msgspec.structs import replace

from locator.config import LocatorConfig, TimingConfig
from locator.console.queries import EventQuery
from locator.console.service import ConsoleService
from locator.ingest.association import EventAssociator
from locator.jobs.housekeeping import delete_expired
from locator.location.answer import LocatedEvent
from locator.metrics import Metrics
from locator.service import Locator
from locator.storage import events, findings, pending, retention, waveforms
from locator.storage.database import SchemaError, StorageError
from locator.storage.leases import Lease, LeaseLostError, share_of
from locator.storage.schema import MIGRATIONS, migrate
from locator.storage.store import Store, open_database
from locator.storage.triggers import Trigger
from tests.support.cli import run
from tests.support.locator import ONSET_NS, count_rows, delivery, located, make_feeder, report
from waveform.limits import MAX_WAVEFORM_BYTES
from waveform.protocol.findings import SteadySummary, VoltageEvent
from waveform.protocol.messages import WaveformPiece, encode
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd
from waveform.timebase import NS_PER_S

HEAD = GatewayId("north", "head")
FEEDERS = [make_feeder(f"feeder {n}") for n in range(20)]
NAMES = {feeder.name for feeder in FEEDERS}


def add_event(store, onset_ns=ONSET_NS, stored_ns=0):
    """Store an event with one report, its end and a sag."""
    message = delivery(report("head", onset_ns))
    sag = VoltageEvent(onset_ns, "sag", 0.1, 0.5, "a")
    answer = LocatedEvent(onset="", kind="unknown", confidence=0.0, phases="a")
    with store.database.writing() as sql:
        associator = EventAssociator(sql, make_feeder(), TimingConfig(), stored_ns)
        associator.add_report(message.id, Trigger.of("head", message.finding), encode(message))
        associator.add_end("head", EventEnd(onset_ns, 0.1))
        findings.save_version(sql, HEAD, sag, encode(delivery(sag)), stored_ns)
        event_id = sql.value("SELECT max(event_id) FROM pending")
        events.save_event(
            sql, events.LocationResult(event_id, "north", onset_ns, "3", 1, 1, answer), stored_ns
        )
        waveforms.request_waveform(sql, event_id, HEAD, onset_ns, stored_ns)
        pending.close_events(sql, [event_id])
    return event_id


def expire(store, lease):
    with store.database.writing() as sql:
        sql.execute("UPDATE locators SET expires_ns = 0 WHERE token = ?", lease.token)


def test_a_migration_keeps_the_data_and_an_old_release_then_refuses(store):
    event_id = add_event(store)
    later = (*MIGRATIONS, "ALTER TABLE events ADD COLUMN photo {bytes}")
    for _ in range(2):
        migrate(store.database, later)
    assert store.event(event_id).place == "3"
    with pytest.raises(SchemaError, match=f"schema is version {len(later)}.*upgrade"):
        migrate(store.database)


def test_a_migration_that_fails_leaves_the_old_schema_whole(store):
    with pytest.raises(StorageError):
        migrate(store.database, (*MIGRATIONS, "DROP TABLE findings;\nDROP TABLE no_such_table"))
    migrate(store.database)
    assert count_rows(store, "findings") == 0


def test_locators_that_start_together_migrate_once(postgres):
    url = postgres.create_database()

    def start(_):
        with closing(open_database(url)) as database:
            migrate(database)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(start, range(4)))
    with Store(url) as store:
        assert count_rows(store, "migrations") == len(MIGRATIONS)


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    path = tmp_path / "notes.db"
    path.write_text("somebody's notes\n" * 100)
    with pytest.raises(StorageError, match=r"notes\.db: file is not a database"), Store(str(path)):
        pass
    assert path.read_text() == "somebody's notes\n" * 100


def test_retention_spares_the_new_and_the_labelled(store):
    now_ns = time.time_ns()
    labelled = add_event(store, ONSET_NS)
    new = add_event(store, 0, now_ns)  # from a gateway that thinks it is 1970
    old = add_event(store, ONSET_NS + 60 * NS_PER_S)
    store.label(labelled, events.OperatorLabel("permanent_fault", "3"))
    with store.database.writing() as sql:
        while retention.delete_some(sql, now_ns - 1):
            pass
    assert {event.id for event in store.latest_events()} == {labelled, new}
    tables = "reports", "ends", "waveforms", "findings"
    assert [count_rows(store, table) for table in tables] == [2, 2, 2, 1]
    assert add_event(store, ONSET_NS + 120 * NS_PER_S) > old


def test_trends_go_sooner_than_events_and_sags(store):
    ten_days_ago_ns = time.time_ns() - 10 * 86_400 * NS_PER_S
    add_event(store, stored_ns=ten_days_ago_ns)
    summary = SteadySummary(ONSET_NS, 600.0, None)
    with store.database.writing() as sql:
        findings.add_summary(sql, HEAD, summary, encode(delivery(summary)), ten_days_ago_ns)

    def left_after(days, trend_days):
        config = LocatorConfig(retention_days=days, trend_retention_days=trend_days)
        delete_expired(Lease(store.database, "a", [], 600), config, Metrics())
        kinds = "voltage_event", "steady"
        return [count_rows(store, "events"), *(len(store.latest_findings(k)) for k in kinds)]

    assert left_after(0, 0) == left_after(11, 11) == [1, 1, 1]
    assert left_after(11, 9) == [1, 1, 0]
    assert left_after(9, 9) == [0, 0, 0]


def test_a_waveform_is_complete_only_if_it_is_whole(store):
    event_id = add_event(store)
    first = WaveformPiece(ONSET_NS, 0, 6, hashlib.sha256(b"abcdef").digest(), b"abc")
    second = replace(first, offset=3, data=b"def")

    def after(*pieces):
        with store.database.writing() as sql:
            waveforms.request_waveform(sql, event_id, HEAD, ONSET_NS, 0)
            for piece in pieces:
                waveforms.add_piece(sql, HEAD, piece)
        [transfer] = store.waveform_transfers(event_id)
        return transfer.state, transfer.received_bytes

    assert after(second) == ("wanted", 0)
    assert after(first, replace(second, sha256=bytes(32))) == ("wanted", 0)
    assert after(first, replace(second, data=b"xyz")) == ("failed", 0)
    assert after(replace(first, total_bytes=MAX_WAVEFORM_BYTES + 1)) == ("failed", 0)
    assert after(replace(first, data=b"")) == ("failed", 0)
    assert after(first, first, second) == after() == ("complete", 6)
    assert store.waveform(event_id, "head") == b"abcdef"


def test_a_changed_feeder_file_changes_the_list_of_gateways(store):
    feeder = make_feeder()
    shorter = replace(feeder, sensors=feeder.sensors[:1])
    for version in feeder, shorter:
        with Lease(store.database, "a", [version], 600):
            assert store.feeder("north") == version
    assert [state.gateway for state in store.gateways()] == [HEAD]


def test_locators_share_feeders_and_never_hold_the_same(store):
    with Lease(store.database, "a", FEEDERS, 600) as a:
        assert a.held == NAMES
        with Lease(store.database, "b", FEEDERS, 600) as b:
            assert not b.held
            a.renew()
            b.renew()
            assert a.held and b.held == NAMES - a.held != set()
        a.renew()
        assert a.held == NAMES


def test_a_locator_whose_lease_was_taken_over_cannot_write(store):
    with (
        Lease(store.database, "a", FEEDERS, 600) as a,
        Lease(store.database, "b", FEEDERS, 600) as b,
    ):
        expire(store, a)
        b.renew()
        assert b.held == NAMES
        with pytest.raises(LeaseLostError), a.writing():
            pass
        assert not a.renew()
        b.renew()
        assert a.renew()
        assert a.held == NAMES - b.held != set()


def test_a_restart_takes_over_at_once_and_its_twin_stands_by(store):
    with Lease(store.database, "a", FEEDERS, 600) as old:
        with Lease(store.database, "a", FEEDERS, 600) as new:
            old.renew()
            assert (new.held, old.held) == (NAMES, set())
        old.renew()
        assert old.held == NAMES


def test_shares_are_even_and_only_the_leavers_share_moves():
    feeders = {f"feeder {n}" for n in range(900)}
    offers = {"a": feeders, "b": feeders, "c": feeders | {"only c has this"}}
    shares = {name: share_of(name, offers) for name in offers}
    assert all(250 < len(share) < 350 for share in shares.values())
    assert sum(map(len, shares.values())) == len(set().union(*shares.values())) == 901
    del offers["b"]
    assert all(share_of(name, offers) > shares[name] for name in offers)


def test_a_feeder_that_nobody_serves_is_retired_with_its_history_kept(broker, gateways, tmp_path):
    (tmp_path / "locator.toml").write_text('feeders = ["south.toml"]\n')
    retire = "feeder", "retire", "north", "--config", tmp_path / "locator.toml"
    config = LocatorConfig(database=str(tmp_path / "locator.db"), mqtt=broker.mqtt)
    with Locator(config, [make_feeder()]) as locator:
        gateways.deliver_event()
        located(locator.store)
        assert "still serves north" in run(*retire).stderr

    assert run(*retire).exit_code == 0

    with Store(config.database) as store:
        console = ConsoleService(store)
        assert (console.feeder_names(), console.gateways(None)) == ([], [])
        assert len(console.events(EventQuery(feeder="north")).events) == 1
    with Locator(config, [make_feeder()]) as locator:
        assert ConsoleService(locator.store).feeder_names() == ["north"]
        assert len(locator.store.gateways()) == 3
