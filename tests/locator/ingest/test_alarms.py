"""Gateway and locator agree on each alarm, through restarts and late or repeated messages."""

import json
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bench.benchmarks.soak.alarms import is_a_life
from gateway.outbox.open_findings import OpenFindings
from gateway.quality.alarms import AlarmTracker
from locator.ingest.alarms import AlarmKeeper
from locator.jobs.alarms import review_gateways
from locator.storage import gateways
from locator.storage.leases import Lease
from locator.storage.store import Store
from tests.support.locator import delivery, heartbeat, make_feeder
from waveform.protocol.findings import VoltageEvent
from waveform.protocol.health import Offline
from waveform.protocol.messages import encode
from waveform.protocol.topics import GatewayId
from waveform.timebase import to_ns

HEAD = GatewayId("north", "head")


class Site:
    """One line, its gateway's tracker and outbox, and a locator's database, on one clock."""

    def __init__(self, folder, lease):
        self.folder, self.lease = folder, lease
        self.now_s = self.listening_since_s = 1_000.0
        self.is_dead, self.tracker, self.open = False, None, None
        self.outbox, self.sent, self.told = [], [], defaultdict(list)
        self.start()

    def start(self):
        if self.tracker is None:
            self.file, self.started_s, self.open = OpenFindings(self.folder), self.now_s, None
            self.tracker = AlarmTracker(each for each in self.file.stored if not each.final)
            self._submit(self.file.stored)
            self._look()

    def stop(self):
        if self.tracker:
            last = [replace(self.open, final=True)] if self.open else []
            self._submit(self.tracker.finish(last, will_restart=True))
            self.hear(Offline(orderly=True))
        self.cut_power()

    def cut_power(self):
        self.tracker = None

    def switch_line(self):
        self.is_dead = not self.is_dead
        self.wait(6)
        self._look()

    def switch_line_and_cut_power_before_the_outbox(self):
        kept = list(self.outbox)
        self.switch_line()
        self.outbox = kept
        self.cut_power()

    def wait(self, seconds=40):
        self.now_s += seconds
        if self.tracker:
            self._submit(self.tracker.advance(seconds, to_ns(self.now_s), knows_voltage=True))
        since_ns = {"north": to_ns(self.listening_since_s)}
        review_gateways(self.lease, self._announce, to_ns(self.now_s), since_ns)

    def wait_long(self):
        self.wait(400)

    def restart_locator(self):
        self.listening_since_s = self.now_s

    def deliver_newest(self):
        if self.outbox and self.tracker:
            self.sent.append(self.outbox.pop())
            self._take(self.sent[-1])

    def repeat_oldest(self):
        for finding in self.sent[:1]:
            self._take(finding)

    def beat(self):
        if self.tracker:
            uptime_s, sent_ns = self.now_s - self.started_s, to_ns(self.now_s)
            self.hear(heartbeat(sent_ns=sent_ns, uptime_s=uptime_s, backlog=len(self.outbox)))

    def hear(self, message):
        with self.lease.writing() as sql:
            self._keeper(sql).take_health(HEAD, message, encode(message))

    def settle(self):
        self.start()
        for _ in range(4):
            self.wait()
            while self.outbox:
                self.deliver_newest()
            self.beat()
        self.wait(1)

    def active(self):
        return [key for key, told in self.told.items() if told[-1] in ("raised", "changed")]

    def _look(self):
        if self.tracker and self.is_dead and not self.open:
            lasting = {"itic": "no_damage", "final": False}
            self.open = VoltageEvent(to_ns(self.now_s), "interruption", None, 0.0, "abc", **lasting)
            self._submit(self.tracker.follow([self.open]))
        elif self.tracker and self.open and not self.is_dead:
            self._submit(self.tracker.follow([replace(self.open, final=True, duration_s=6.0)]))
            self.open = None

    def _submit(self, findings):
        self.file.note(findings)
        self.outbox += findings

    def _take(self, finding):
        with self.lease.writing() as sql:
            self._keeper(sql).take_finding(HEAD, finding, encode(delivery(finding)))

    def _keeper(self, sql):
        return AlarmKeeper(sql, self._announce, to_ns(self.now_s))

    def _announce(self, _, announcement):
        notice = json.loads(announcement.body)
        self.told[notice["id"]].append(notice["state"])
        assert notice["revision"] == len(self.told[notice["id"]])


@contextmanager
def new_site():
    with (
        tempfile.TemporaryDirectory() as folder,
        Store(f"{folder}/locator.db") as store,
        Lease(store.database, "test", [make_feeder()], 600) as lease,
    ):
        yield Site(Path(folder), lease)


@pytest.fixture
def site():
    with new_site() as fresh:
        yield fresh


_STEPS = [
    *(Site.switch_line, Site.deliver_newest, Site.beat, Site.start, Site.wait) * 2,
    *(Site.stop, Site.cut_power, Site.wait_long, Site.restart_locator, Site.repeat_oldest),
    Site.switch_line_and_cut_power_before_the_outbox,
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(_STEPS), max_size=30))
def test_every_alarm_has_one_life_and_ends_as_the_line_is(steps):
    with new_site() as site:
        for step in steps:
            step(site)
        site.settle()

        assert len(site.active()) == site.is_dead
        assert all(is_a_life(told) for key, told in site.told.items() if "offline" not in key)


def test_a_gateway_that_loses_power_is_missed_and_its_alarm_is_closed(site):
    site.switch_line()
    site.settle()
    [outage] = site.active()

    site.cut_power()
    site.wait(100)
    assert site.active() == [outage]
    site.wait(100)

    assert site.told == {outage: ["raised", "end_not_seen"], "north:head:offline": ["raised"]}
    with site.lease.database.reading() as sql:
        assert gateways.count_by_link(sql, site.lease.token) == {0: 1, None: 2}


def test_an_alarm_comes_back_with_a_link_that_was_down(site):
    site.switch_line()
    site.settle()
    [outage] = site.active()

    site.wait_long()
    site.settle()

    assert site.told[outage] == ["raised", "end_not_seen", "raised"]
    assert site.told["north:head:offline"] == ["raised", "cleared"]


def test_a_retained_heartbeat_is_no_sign_of_life_and_a_deaf_locator_blames_nobody(site):
    last = heartbeat()
    site.hear(last)
    site.now_s += 1_000
    site.restart_locator()
    site.wait(100)
    assert not site.told

    site.wait(100)
    site.hear(last)

    assert site.told == {"north:head:offline": ["raised"]}


def test_what_a_gateway_has_forgotten_is_closed_once_it_is_back(site):
    """As release 0.1.0 always has, and any gateway with a new SD card."""
    site.switch_line()
    site.settle()
    [outage] = site.active()

    site.cut_power()
    site.switch_line()
    (site.folder / "open-findings.json").unlink()
    site.settle()

    assert site.told[outage] == ["raised", "end_not_seen"]
