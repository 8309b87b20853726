"""The console's queries on both databases, against plain Python."""

import itertools

from bench.benchmarks import history
from locator.console.logins import Logins
from locator.storage import operators, search
from locator.storage.events import OperatorLabel
from locator.storage.operators import Operator
from locator.storage.search import EventFilter
from tests.support.console import HOUR_NS, NOW_NS, PAGES, StoredFeeder, console_client
from tests.support.locator import heartbeat
from tests.support.postgres import database, postgres, store  # noqa: F401
from waveform.protocol.findings import Oscillation, VoltageEvent


def test_filters_pages_and_counts_agree_with_a_plain_search(store):  # noqa: F811
    history.fill(store, 600)
    store.label(5, OperatorLabel("incipient_fault", None))
    everything = store.latest_events(1_000)
    middle_ns = everything[300].onset_ns
    tests = {
        "feeder": (history.BUSY_FEEDER, lambda e: e.feeder == history.BUSY_FEEDER),
        "kind": ("incipient_fault", lambda e: e.kind == "incipient_fault"),
        "phases": ("abc", lambda e: e.answer.phases == "abc"),
        "places": (["30", "7"], lambda e: e.place in ("30", "7")),
        "min_confidence": (0.9, lambda e: e.answer.confidence >= 0.9),
        "min_peak_a": (50.0, lambda e: e.peak_a >= 50),
        "since_ns": (middle_ns, lambda e: e.onset_ns >= middle_ns),
        "until_ns": (middle_ns, lambda e: e.onset_ns < middle_ns),
        "labelled": (True, lambda e: e.labelled_ns is not None),
    }
    with store.database.reading() as sql:
        for names in itertools.combinations_with_replacement(tests, 2):
            wanted = EventFilter(**{name: tests[name][0] for name in names})
            expected = [e for e in everything if all(tests[name][1](e) for name in names)]
            assert search.find_events(sql, wanted, 10) == expected[:10], names
            if expected:
                after = expected[0].onset_ns, expected[0].id
                assert search.find_events(sql, wanted, 10, after) == expected[1:11], names

        for number, event in enumerate(everything[:300]):
            same = [(e.feeder, e.place, "fault" in e.kind or e.kind) for e in everything[number:]]
            assert search.count_earlier(sql, event, [event.place]) == min(
                same.count(same[0]) - 1, search.MOST_COUNTED
            )

        faults = [e for e in everything[:301] if e.kind == "incipient_fault"]
        found = search.incipient_faults(sql, None, middle_ns, 1_000)
        assert [fault.onset_ns for fault in found] == [e.onset_ns for e in faults] != []
        assert search.incipient_faults(sql, "100%' OR ''='", 0, 1_000) == []
        assert len(search.feeder_names(sql)) == history.FEEDERS


def test_every_page_reads_its_findings_and_gateways(store):  # noqa: F811
    site = StoredFeeder(store)
    event_id = site.add_event()
    site.add_finding(VoltageEvent(NOW_NS - HOUR_NS, "sag", 0.2, 0.5, "ab"), "end")
    site.add_finding(Oscillation(NOW_NS - HOUR_NS, None, "current", 23.0, 0.05, 0.0))
    site.add_heartbeat(heartbeat(), online=False)
    with store.database.reading() as sql:
        assert len(search.find_findings(sql, "voltage_event", "north", "end", 0, 9)) == 1
        assert search.find_findings(sql, "voltage_event", None, "head", 0, 9) == []
        assert search.find_findings(sql, "voltage_event", None, None, NOW_NS, 9) == []
        assert [stored.finding.frequency_hz for stored in search.lasting_findings(sql, 9)] == [23]
        assert search.count_offline(sql) == 1
    with console_client(store) as client:
        label = f"/api/events/{event_id}/label"
        assert client.put(label, json={"kind": "unknown", "place": "5"}).json()["place"] == "5"
        assert client.delete(label).json()["place"] == "3"
        for path in (*PAGES, f"/events/{event_id}", "/api/events.csv", "/?since=0001-01-02"):
            assert client.get(path).status_code == 200, path


def test_a_session_ends_by_itself_and_a_token_does_not(store):  # noqa: F811
    ana = Operator("ana", read_only=True)
    with store.database.writing() as sql:
        assert operators.add_operator(sql, ana, "hash")
        assert not operators.add_operator(sql, ana, "other")
        operators.add_session(sql, "ana", b"live", HOUR_NS)
        operators.add_session(sql, "ana", b"over", -1)
        operators.replace_token(sql, "ana", b"token")
        holders = [operators.holder_of(sql, secret) for secret in (b"live", b"over", b"token")]
    assert holders == [ana, None, ana]
    Logins(store.database).remove("ana")
    with store.database.reading() as sql:
        assert (operators.holder_of(sql, b"token"), operators.all_operators(sql)) == (None, [])
