import contextlib
import random
import resource
import shutil
import sqlite3

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.health import Counters
from gateway.outbox.entry import OutboxEntry, Priority, salvage
from gateway.outbox.store import FILE_NAME, Outbox
from waveform.protocol.findings import Oscillation, SteadySummary, VoltageEvent
from waveform.protocol.messages import Delivery, decode_uplink
from waveform.protocol.topics import GatewayId

PAGE = 4_096


def entries(count, priority=Priority.URGENT, start=0):
    sources = (random.Random(f"{priority}{number}") for number in range(start, start + count))
    return [
        OutboxEntry(source.randbytes(16), priority, source.randbytes(1_200)) for source in sources
    ]


def contents(outbox):
    return [outbox.get(identity) for identity in outbox.first(10**6)]


class OutboxRig:
    def __init__(self, folder):
        self.folder, self.path = folder, folder / FILE_NAME
        self.counters, self.now_s = Counters(), 0.0

    def open(self, limit_bytes=10**7, folder=None):
        return Outbox(folder or self.folder, limit_bytes, self.counters, lambda: self.now_s)

    def filled(self, content):
        outbox = self.open()
        outbox.add(content)
        outbox.close()

    def retry(self, outbox):
        self.now_s += 60
        outbox.persist()

    def overwrite(self, offset, data):
        with self.path.open("r+b") as stream:
            stream.seek(offset)
            stream.write(data)


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "state").mkdir()
    return OutboxRig(tmp_path / "state")


@contextlib.contextmanager
def no_room_to_write():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_finding_has_one_id_for_each_gateway_and_the_priority_of_its_kind():
    head, end = GatewayId("north", "head"), GatewayId("north", "end")
    sag = VoltageEvent(1, "sag", 0.1, 0.7, "a")
    entry = OutboxEntry.of(head, sag)
    assert decode_uplink(entry.payload) == Delivery(entry.id, sag)
    assert entry.id == OutboxEntry.of(head, sag).id != OutboxEntry.of(end, sag).id
    alarm, summary = Oscillation(1, None, "current", 15, 0.1, 0), SteadySummary(1, 600, None)
    assert (
        OutboxEntry.of(head, alarm).priority
        > entry.priority
        > OutboxEntry.of(head, summary).priority
    )


def test_what_was_added_is_in_the_files_without_an_orderly_close(rig, tmp_path):
    outbox, content = rig.open(), entries(20)
    outbox.add(content + content[:3])
    outbox.acknowledge([content[0].id, content[0].id, bytes(16)])
    outbox.persist()
    after_the_cut = shutil.copytree(rig.folder, tmp_path / "copy")
    reopened = rig.open(folder=after_the_cut)
    assert contents(reopened) == content[1:]
    assert len(reopened) == 19


def test_a_torn_last_write_loses_only_itself(rig, tmp_path):
    outbox, content = rig.open(), entries(6)
    outbox.add(content[:5])
    outbox.add(content[5:])
    after_the_cut = shutil.copytree(rig.folder, tmp_path / "copy")
    log = after_the_cut / f"{FILE_NAME}-wal"
    log.write_bytes(log.read_bytes()[:-100])
    assert contents(rig.open(folder=after_the_cut)) == content[:5]


def test_the_highest_priority_is_sent_first_and_given_up_last(rig):
    outbox = rig.open(limit_bytes=200_000)
    routine, notable, urgent = (entries(100, priority) for priority in Priority)
    for trio in zip(routine, notable, urgent, strict=True):
        outbox.add(trio)
    kept = contents(outbox)
    assert 100 < len(kept) < 200
    assert kept == urgent + notable[100 - len(kept) :]
    assert rig.counters.counts() == {"findings_evicted": 300 - len(kept)}
    assert "outbox is full" in rig.counters.problems()[0]
    outbox.close()
    assert rig.path.stat().st_size <= 200_000 + 4 * PAGE


def test_on_a_full_disk_the_backlog_drains_and_new_findings_wait_in_memory(rig):
    old, new = entries(5), entries(5, start=5)
    outbox = rig.open()
    outbox.add(old)
    with no_room_to_write():
        outbox.add(new)
        assert contents(outbox) == old + new
        outbox.acknowledge([old[0].id, new[0].id])
        rig.retry(outbox)
        assert (len(outbox), contents(outbox)) == (8, old[1:] + new[1:])
        assert "memory only" in outbox.problem
    rig.retry(outbox)
    assert outbox.problem is None
    outbox.close()
    assert contents(rig.open()) == old[1:] + new[1:]
    assert rig.counters.counts() == {}


@pytest.mark.parametrize("old", [[], entries(5)], ids=["first start", "later start"])
def test_it_starts_on_a_full_disk(rig, old):
    if old:
        rig.filled(old)
    new = entries(2, start=5)
    with no_room_to_write():
        outbox = rig.open()
        outbox.add(new)
        assert contents(outbox) == old + new
    outbox.close()
    assert contents(rig.open()) == old + new


def test_whichever_page_is_destroyed_every_finding_outside_it_survives(rig):
    content = entries(24)
    rig.filled(content)
    sound = rig.path.read_bytes()
    for start in range(0, len(sound), PAGE):
        rig.path.write_bytes(sound)
        rig.overwrite(start, random.Random(start).randbytes(PAGE))
        outbox = rig.open()
        elsewhere = sound[:start] + sound[start + PAGE :]
        assert set(contents(outbox)) == {p for p in content if p.payload in elsewhere}
        assert outbox.problem is None
        outbox.close()
    assert rig.counters.counts() == {"outboxes_set_aside": len(sound) // PAGE}
    assert {path.name for path in rig.folder.iterdir()} == {FILE_NAME, "damaged.db"}


def test_a_flipped_bit_that_sqlite_cannot_see_is_never_sent(rig):
    content = entries(10)
    rig.filled(content)
    rig.overwrite(rig.path.read_bytes().index(content[4].payload) + 50, b"rot")
    outbox = rig.open()
    assert outbox.get(content[4].id) is None
    late = entries(1, start=10)
    outbox.add(late)
    rig.retry(outbox)
    assert set(contents(outbox)) == {*content, *late} - {content[4]}
    assert "set aside" in rig.counters.problems()[0]


def test_a_salvage_that_was_interrupted_is_finished_at_the_next_start(rig):
    content = entries(10)
    rig.filled(content)
    rig.overwrite(0, bytes(100))
    with no_room_to_write():
        rig.open().close()
    assert set(contents(rig.open())) == set(content)


def test_the_outbox_of_a_newer_release_is_refused_and_left_as_it_is(rig):
    rig.filled(entries(3))
    with contextlib.closing(sqlite3.connect(rig.path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = rig.path.read_bytes()
    outbox, new = rig.open(), entries(1, start=3)
    outbox.add(new)
    assert contents(outbox) == new
    assert "it has version 2" in outbox.problem
    outbox.close()
    assert rig.path.read_bytes() == before


@given(before=st.integers(2**18 - 1_300, 2**18 + 10), noise=st.binary(max_size=40))
def test_salvage_finds_an_entry_at_any_offset_and_no_part_of_one(tmp_path, before, noise):
    whole, cut = entries(2)
    path = tmp_path / "remains"
    path.write_bytes(bytes(before) + whole.sealed() + noise + cut.sealed()[: 1 + 30 * len(noise)])
    assert set(salvage(path)) == {whole}
