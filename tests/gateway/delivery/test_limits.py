"""The rate limiter, the folder of records, and the limits on health reports."""

import hashlib
import shutil

from msgspec.structs import replace

from gateway import health
from gateway.delivery.rate_limit import RateLimiter
from gateway.delivery.recorder import PIECE_BYTES, RecordFolder, record_name
from gateway.delivery.requests import EXCERPT_BURST, PendingRequests
from gateway.health import STATUS_EVERY_S, Counters, ReportSchedule
from gateway.outbox.entry import Priority, priority_of
from tests.support.locator import ONSET_NS, report
from waveform.protocol.findings import Oscillation
from waveform.protocol.messages import ExcerptRequest, ReportRequest, WaveformRequest
from waveform.report import EventEnd


def event(second, kind="permanent_fault", **changes):
    return report("head", ONSET_NS + second * 10**9 + 7, kind=kind, **{"category": ""} | changes)


def test_a_storm_of_one_kind_is_limited_and_hides_no_other():
    guard = RateLimiter(burst=5, per_minute=6)
    admitted = sum(guard.admits(event(n, "load_switching"), n / 10) for n in range(601))
    assert 10 <= admitted <= 11
    assert guard.admits(event(700), 60)
    assert guard.admits(event(701, "load_switching", triggered=False), 60)


def test_an_end_is_admitted_only_if_its_beginning_was():
    guard = RateLimiter(burst=1, per_minute=1)
    raised = [Oscillation(time_ns, None, "current", 15, 0.1, 0) for time_ns in (1, 2)]
    faults = [event(second, duration_s=None) for second in (1, 2)]
    assert [guard.admits(finding, 0) for finding in raised + faults] == [True, False] * 2
    ends = [replace(alarm, cleared_ns=9) for alarm in raised]
    ends += [EventEnd(fault.onset_ns, 1.0) for fault in faults]
    assert [guard.admits(end, 0) for end in reversed(ends)] == [False, True] * 2


def test_no_storm_costs_a_reported_fault_a_step_or_hides_a_broken_conductor():
    guard, fault = RateLimiter(burst=1, per_minute=1), event(0, duration_s=0.06)
    assert guard.admits(fault, 0)
    storm = [event(n, "unknown", category="motor_start") for n in range(1, 1_000)]
    assert sum(guard.admits(start, 0) for start in storm) == 1
    for revision in range(5):
        assert guard.admits(EventEnd(fault.onset_ns, 0.06, revision), 0)
        assert not guard.admits(EventEnd(storm[-1].onset_ns, 2.0, revision), 0)
    broken = event(1_000, "unknown", category="open_conductor")
    assert guard.admits(broken, 0)
    urgent = [priority_of(f) == Priority.URGENT for f in (EventEnd(0, 0.1), broken, storm[0])]
    assert urgent == [True, True, False]


def test_excerpts_are_rate_limited_and_leave_room_for_report_requests():
    waiting = PendingRequests()
    assert sum(waiting.add(ExcerptRequest(n), 0) for n in range(1_000)) == EXCERPT_BURST
    assert waiting.add(ReportRequest(1), 0)
    assert waiting.add(ExcerptRequest(1_000), 60)


def kept(folder):
    return sorted(path.name.partition("_")[2] for path in folder.glob("*Z_*.zip"))


def test_records_keep_to_their_limit_across_restarts_and_faults_go_last(tmp_path):
    counters, path = Counters(), tmp_path / "records"
    folder = RecordFolder(path, 3_000, 0, counters)
    for finding in event(0), event(1, "load_switching"), event(2, triggered=False):
        assert folder.save(record_name(finding), bytes(1_000))
    (path / "notes.zip").write_bytes(bytes(10_000))
    (path / ".0123.tmp").touch()

    folder = RecordFolder(path, 3_000, 0, counters)
    assert folder.save(record_name(event(3)), bytes(1_000))
    assert kept(path) == ["load_switching.zip", "permanent_fault.zip", "permanent_fault.zip"]
    assert folder.save(record_name(event(4)), bytes(1_000))
    assert not folder.save(record_name(event(5, "load_switching")), bytes(1_000))
    assert folder.save(record_name(event(6)), bytes(1_000))
    assert [second for second in range(7) if folder.name_of(event(second).onset_ns)] == [3, 4, 6]
    assert counters.counts() == {"records_evicted": 3}
    assert len(list(path.iterdir())) == 4
    assert (path / "notes.zip").exists()


def test_records_give_way_when_the_disk_runs_low(tmp_path):
    path, whole_disk_bytes = tmp_path / "records", shutil.disk_usage(tmp_path).total
    assert RecordFolder(path, 10**6, 0, Counters()).save(record_name(event(0)), b"zip")
    squeezed = RecordFolder(path, 10**6, whole_disk_bytes, Counters())
    assert not squeezed.save(record_name(event(1)), b"zip")
    assert kept(path) == []


def test_pieces_need_no_memory_of_earlier_ones(tmp_path):
    archive, onset_ns = bytes(range(256)) * 100, event(0).onset_ns
    RecordFolder(tmp_path, 10**6, 0, Counters()).save(record_name(event(0)), archive)
    pieces = [
        RecordFolder(tmp_path, 10**6, 0, Counters()).piece(WaveformRequest(onset_ns, offset))
        for offset in (*range(0, len(archive), PIECE_BYTES), 2**64 - 1)
    ]
    assert b"".join(piece.data for piece in pieces) == archive
    assert {(p.total_bytes, p.sha256) for p in pieces} == {
        (25_600, hashlib.sha256(archive).digest())
    }


def test_a_days_status_writes_are_bounded_even_when_a_fault_flaps():
    quiet, flapping = ReportSchedule(STATUS_EVERY_S), ReportSchedule(STATUS_EVERY_S)
    assert sum(quiet.is_due("well", second) for second in range(86_400)) == 144
    assert 1_000 < sum(flapping.is_due(second % 2, second) for second in range(86_400)) <= 1_471


def test_trouble_is_a_problem_for_an_hour_and_a_count_for_good():
    now_s = [0.0]
    counters = Counters(lambda: now_s[0])
    counters.add("findings_suppressed", 3)
    assert "storm" in counters.problems()[0]
    now_s[0] = 3_601
    assert (counters.problems(), counters.counts()) == ([], {"findings_suppressed": 3})


def test_heat_and_a_low_disk_are_problems(tmp_path):
    zone = tmp_path / "temp"
    assert health.temperature_c(zone) is None
    zone.write_text("81234\n")
    low, hot = health.machine_problems(10**6, 200, health.temperature_c(zone))
    assert ("200 MB" in low, "80 °C" in hot) == (True, True)
    assert health.machine_problems(10**9, 200, 50.0) == []
