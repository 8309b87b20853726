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


def parcels(count, worth=Priority.URGENT, start=0):
    sources = (random.Random(f"{worth}{number}") for number in range(start, start + count))
    return [OutboxEntry(source.randbytes(16), worth, source.randbytes(1_200)) for source in sources]


def contents(outbox):
    return [outbox.get(identity) for identity in outbox.first(10**6)]


class Bench:
    def __init__(self, folder):
        self.folder, self.path = folder, folder / FILE_NAME
        self.tally, self.now_s = Counters(), 0.0

    def open(self, limit_bytes=10**7, folder=None):
        return Outbox(folder or self.folder, limit_bytes, self.tally, lambda: self.now_s)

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
def bench(tmp_path):
    (tmp_path / "state").mkdir()
    return Bench(tmp_path / "state")


@contextlib.contextmanager
def no_room_to_write():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_finding_has_one_id_for_each_gateway_and_the_worth_of_its_kind():
    head, end = GatewayId("north", "head"), GatewayId("north", "end")
    sag = VoltageEvent(1, "sag", 0.1, 0.7, "a")
    parcel = OutboxEntry.of(head, sag)
    assert decode_uplink(parcel.payload) == Delivery(parcel.id, sag)
    assert parcel.id == OutboxEntry.of(head, sag).id != OutboxEntry.of(end, sag).id
    alarm, summary = Oscillation(1, None, "current", 15, 0.1, 0), SteadySummary(1, 600, None)
    assert OutboxEntry.of(head, alarm).worth > parcel.worth > OutboxEntry.of(head, summary).worth


def test_what_was_added_is_in_the_files_without_an_orderly_close(bench, tmp_path):
    outbox, content = bench.open(), parcels(20)
    outbox.add(content + content[:3])
    outbox.acknowledge([content[0].id, content[0].id, bytes(16)])
    outbox.persist()
    after_the_cut = shutil.copytree(bench.folder, tmp_path / "copy")
    reopened = bench.open(folder=after_the_cut)
    assert contents(reopened) == content[1:]
    assert len(reopened) == 19


def test_a_torn_last_write_loses_only_itself(bench, tmp_path):
    outbox, content = bench.open(), parcels(6)
    outbox.add(content[:5])
    outbox.add(content[5:])
    after_the_cut = shutil.copytree(bench.folder, tmp_path / "copy")
    log = after_the_cut / f"{FILE_NAME}-wal"
    log.write_bytes(log.read_bytes()[:-100])
    assert contents(bench.open(folder=after_the_cut)) == content[:5]


def test_the_most_valuable_is_sent_first_and_given_up_last(bench):
    outbox = bench.open(limit_bytes=200_000)
    routine, notable, urgent = (parcels(100, worth) for worth in Priority)
    for trio in zip(routine, notable, urgent, strict=True):
        outbox.add(trio)
    kept = contents(outbox)
    assert 100 < len(kept) < 200
    assert kept == urgent + notable[100 - len(kept) :]
    assert bench.tally.counts() == {"findings_evicted": 300 - len(kept)}
    assert "outbox is full" in bench.tally.problems()[0]
    outbox.close()
    assert bench.path.stat().st_size <= 200_000 + 4 * PAGE


def test_on_a_full_disk_the_backlog_drains_and_new_findings_wait_in_memory(bench):
    old, new = parcels(5), parcels(5, start=5)
    outbox = bench.open()
    outbox.add(old)
    with no_room_to_write():
        outbox.add(new)
        assert contents(outbox) == old + new
        outbox.acknowledge([old[0].id, new[0].id])
        bench.retry(outbox)
        assert (len(outbox), contents(outbox)) == (8, old[1:] + new[1:])
        assert "memory only" in outbox.problem
    bench.retry(outbox)
    assert outbox.problem is None
    outbox.close()
    assert contents(bench.open()) == old[1:] + new[1:]
    assert bench.tally.counts() == {}


@pytest.mark.parametrize("old", [[], parcels(5)], ids=["first start", "later start"])
def test_it_starts_on_a_full_disk(bench, old):
    if old:
        bench.filled(old)
    new = parcels(2, start=5)
    with no_room_to_write():
        outbox = bench.open()
        outbox.add(new)
        assert contents(outbox) == old + new
    outbox.close()
    assert contents(bench.open()) == old + new


def test_whichever_page_is_destroyed_every_finding_outside_it_survives(bench):
    content = parcels(24)
    bench.filled(content)
    sound = bench.path.read_bytes()
    for start in range(0, len(sound), PAGE):
        bench.path.write_bytes(sound)
        bench.overwrite(start, random.Random(start).randbytes(PAGE))
        outbox = bench.open()
        elsewhere = sound[:start] + sound[start + PAGE :]
        assert set(contents(outbox)) == {p for p in content if p.payload in elsewhere}
        assert outbox.problem is None
        outbox.close()
    assert bench.tally.counts() == {"outboxes_set_aside": len(sound) // PAGE}
    assert {path.name for path in bench.folder.iterdir()} == {FILE_NAME, "damaged.db"}


def test_a_flipped_bit_that_sqlite_cannot_see_is_never_sent(bench):
    content = parcels(10)
    bench.filled(content)
    bench.overwrite(bench.path.read_bytes().index(content[4].payload) + 50, b"rot")
    outbox = bench.open()
    assert outbox.get(content[4].id) is None
    late = parcels(1, start=10)
    outbox.add(late)
    bench.retry(outbox)
    assert set(contents(outbox)) == {*content, *late} - {content[4]}
    assert "set aside" in bench.tally.problems()[0]


def test_a_salvage_that_was_interrupted_is_finished_at_the_next_start(bench):
    content = parcels(10)
    bench.filled(content)
    bench.overwrite(0, bytes(100))
    with no_room_to_write():
        bench.open().close()
    assert set(contents(bench.open())) == set(content)


def test_the_outbox_of_a_newer_release_is_refused_and_left_as_it_is(bench):
    bench.filled(parcels(3))
    with contextlib.closing(sqlite3.connect(bench.path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = bench.path.read_bytes()
    outbox, new = bench.open(), parcels(1, start=3)
    outbox.add(new)
    assert contents(outbox) == new
    assert "it has version 2" in outbox.problem
    outbox.close()
    assert bench.path.read_bytes() == before


@given(before=st.integers(2**18 - 1_300, 2**18 + 10), noise=st.binary(max_size=40))
def test_salvage_finds_a_parcel_at_any_offset_and_no_part_of_one(tmp_path, before, noise):
    whole, cut = parcels(2)
    path = tmp_path / "remains"
    path.write_bytes(bytes(before) + whole.sealed() + noise + cut.sealed()[: 1 + 30 * len(noise)])
    assert set(salvage(path)) == {whole}
