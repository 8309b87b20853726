"""The locator, its broker and its database die, and each report is still stored exactly once."""

import os
import resource
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from bench.harness.mosquitto import free_port
from locator.config import BrokerConfig
from locator.feeder.files import write_feeder
from locator.jobs.locating import MAX_ATTEMPTS
from locator.service import Locator
from locator.storage.store import Store
from tests.support.locator import (
    FAULT_BUS,
    ONSET_NS,
    FakeGateways,
    complete,
    count_rows,
    delivery,
    heartbeat,
    located,
    make_feeder,
    metric,
    report,
)
from tests.support.mosquitto import PATIENCE_S, wait_until
from waveform.errors import WavegateError
from waveform.protocol.health import Offline
from waveform.protocol.messages import Acknowledgement, ReportRequest
from waveform.timebase import NS_PER_S

# The real command, which kills itself just after a named function has returned.
SELF_KILLING = """
import os, pkgutil, signal, sys
from wavegate.cli import main
owner, _, name = sys.argv.pop(1).rpartition(".")
owner = pkgutil.resolve_name(owner)
original = getattr(owner, name)
def call_then_die(*arguments):
    original(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)
setattr(owner, name, call_then_die)
main()
"""


@pytest.fixture
def launch(broker, tmp_path):
    """Start `wavegate locator` as a process, and return it with its notification socket."""
    with ExitStack() as running:

        def start(database, name="one", feeders=("north",), dies_after=None, lease_s=600):
            for feeder in feeders:
                write_feeder(tmp_path / f"feeder-{feeder}.toml", make_feeder(feeder))
            config = tmp_path / f"{name}.toml"
            config.write_text(
                f'name = "{name}"\nfeeders = ["feeder-*.toml"]\ndatabase = "{database}"\n'
                f"[mqtt]\nport = {broker.port}\n"
                f"[timing]\nlocate_after_s = 300\nlease_s = {lease_s}\n"
            )
            systemd = running.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            systemd.bind("")
            systemd.settimeout(PATIENCE_S)
            address = "@" + systemd.getsockname()[1:].decode()
            program = ["-c", SELF_KILLING, dies_after] if dies_after else ["-m", "wavegate"]
            process = subprocess.Popen(
                [sys.executable, *program, "locator", "--config", config],
                env=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"},
            )
            running.callback(process.wait)
            running.callback(process.kill)
            return process, systemd

        yield start


@pytest.mark.parametrize(
    ("point", "reports_kept"),
    [("locator.storage.reports.add_report", 0), ("locator.storage.events.save_event", 3)],
)
def test_a_kill_before_a_commit_loses_and_doubles_nothing(
    launch, start_locator, gateways, store, database, point, reports_kept
):
    process, _ = launch(database, dies_after=point)

    def killed():
        for sensor in "head", "middle", "end":
            gateways.send(sensor, delivery(report(sensor)))
        gateways.acknowledged("head", wait_s=0.1)
        return process.poll() == -signal.SIGKILL

    wait_until(killed)
    assert (count_rows(store, "reports"), store.latest_events()) == (reports_kept, [])
    assert reports_kept or not gateways.acknowledged("head")
    start_locator(database=database, name="one")
    gateways.deliver_event()
    [event] = located(store)
    assert (event.place, event.revision, count_rows(store, "reports")) == (FAULT_BUS, 1, 3)


def test_a_half_gathered_event_is_finished_after_a_restart(start_locator, gateways):
    first = start_locator()
    gateways.deliver("head", report("head"))
    first.stop()
    asked = len(gateways.received("end", ReportRequest))
    second = start_locator()
    wait_until(lambda: len(gateways.received("end", ReportRequest)) > asked)
    for sensor in "middle", "end":
        gateways.deliver(sensor, report(sensor, triggered=False))
    assert [(event.sensors, event.place) for event in located(second.store)] == [(3, FAULT_BUS)]


def test_an_event_that_keeps_killing_the_process_is_given_up(start_locator, gateways):
    first = start_locator()
    for onset_ns in ONSET_NS, ONSET_NS + NS_PER_S:
        for sensor in "head", "end":
            gateways.deliver(sensor, report(sensor, onset_ns))
    first.stop()
    with first.store, first.store.database.writing() as sql:  # as the crashes would leave it
        sql.execute("UPDATE pending SET due_ns = 0, attempts = 1")
        sql.execute("UPDATE pending SET attempts = ? WHERE event_id = 1", MAX_ATTEMPTS)
        sql.execute("INSERT INTO pending VALUES (0, 'north', -1, 1)")  # its reports have gone
    culprit, bystander = located(start_locator().store, 2)
    assert "attempts did not finish" in culprit.answer.notes[0]
    assert bystander.place == FAULT_BUS


def test_another_locator_takes_over_from_one_that_is_killed(launch, gateways, postgres):
    database, feeders = postgres.create_database(), [f"f{n}" for n in range(4)]
    victim, _ = launch(database, "one", feeders, lease_s=2)
    launch(database, "two", feeders, lease_s=2)
    with Store(database) as store:

        def owners():
            with store.database.reading() as sql:
                return sql.value("SELECT count(DISTINCT owner) FROM feeders")

        wait_until(lambda: owners() == 2)
        for feeder in feeders:
            gateways.deliver("head", report("head"), feeder)
        victim.kill()
        for feeder in feeders:
            gateways.deliver_event(feeder=feeder)
        events = located(store, len(feeders), complete)
        assert sorted((e.feeder, e.place) for e in events) == [(f, FAULT_BUS) for f in feeders]
        assert count_rows(store, "reports") == 3 * len(feeders)


def test_systemd_is_notified_of_start_progress_and_stop(launch, tmp_path):
    process, systemd = launch(tmp_path / "locator.db")
    payloads_on = set()
    while not payloads_on >= {b"READY=1", b"WATCHDOG=1", b"STATUS=serving 1 of 1 feeders"}:
        payloads_on.add(systemd.recv(4096))
    process.terminate()
    wait_until(lambda: systemd.recv(4096) == b"STOPPING=1")
    assert process.wait(PATIENCE_S) == 0


def test_nothing_is_acknowledged_while_the_database_is_down(start_locator, gateways, postgres):
    locator = start_locator(database=postgres.create_database())
    gateways.deliver("head", report("head"))
    postgres.stop()
    try:
        gateways.send("end", delivery(report("end")))
        gateways.send("middle", Offline())
        gateways.send("end", b"\x01 the last message")
        wait_until(lambda: metric(locator, "refused_messages_total", reason="malformed"))
        errors = metric(locator, "errors_total", part="database")
        wait_until(lambda: metric(locator, "errors_total", part="database") > errors)
        assert not gateways.acknowledged("end")
        assert metric(locator, "database_up") == 0
    finally:
        postgres.start()
    gateways.deliver("end", report("end"))
    assert located(locator.store)[0].sensors == 2  # so the last will was not lost


def test_a_full_disk_is_shown_and_outlasted(launch, gateways, tmp_path):
    process, systemd = launch(tmp_path / "locator.db", lease_s=1)
    gateways.deliver("head", report("head"))
    limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    wait_until(lambda: b"disk" in systemd.recv(4096))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
    gateways.deliver_event()
    with Store(str(tmp_path / "locator.db")) as store:
        assert [event.sensors for event in located(store)] == [3]


def test_it_subscribes_again_after_the_broker_has_forgotten_it(start_locator, gateways, broker):
    locator = start_locator()
    gateways.deliver("head", report("head"))
    broker.restart()
    gateways.deliver_event()
    assert located(locator.store)[0].sensors == 3


def test_gateways_are_told_when_a_locator_starts_to_listen(start_locator, gateways):
    start_locator()
    assert wait_until(lambda: gateways.received("end", Acknowledgement)) == [Acknowledgement(())]


def test_a_second_start_on_a_busy_port_does_not_disturb_the_first(start_locator):
    first = start_locator(mqtt=None, broker=BrokerConfig(port=free_port()))
    with pytest.raises(WavegateError, match="embedded broker cannot listen"):
        Locator(first.config, first.feeders).start()
    assert count_rows(first.store, "locators") == 1
    with FakeGateways(first.mqtt) as gateways:
        gateways.send("end", heartbeat())
        wait_until(lambda: any(state.online for state in first.store.gateways()))
