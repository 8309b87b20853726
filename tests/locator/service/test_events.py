"""From reports on a real broker to stored events."""

import json

import pytest
from msgspec.structs import replace

from locator.config import BrokerConfig
from locator.jobs import engines
from locator.location.engine import EventLocator
from locator.storage.events import OperatorLabel
from tests.support.locator import (
    FAULT_BUS,
    ONSET_NS,
    FakeGateways,
    complete,
    count_rows,
    located,
    make_feeder,
    metric,
    report,
)
from tests.support.mosquitto import wait_until
from waveform.protocol.health import Offline
from waveform.protocol.messages import NoSamples, ReportRequest
from waveform.report import EventEnd
from waveform.timebase import NS_PER_S


def test_an_event_is_located_stored_and_announced(start_locator, gateways, database):
    locator = start_locator(database=database)
    gateways.deliver_event()
    [event] = located(locator.store)
    assert (event.feeder, event.place, event.answer.bus) == ("north", FAULT_BUS, FAULT_BUS)
    assert (event.sensors, event.revision, event.onset_ns) == (
        3,
        1,
        pytest.approx(ONSET_NS, abs=1e7),
    )
    assert event.peak_a == pytest.approx(800, rel=0.05)
    assert locator.store.reports(event)["end"] == report("end")
    notice = json.loads(wait_until(lambda: gateways.payloads_on("wavegate/v1/north/events"))[0])
    assert (notice["version"], notice["id"], notice["bus"]) == (1, event.id, FAULT_BUS)
    wait_until(lambda: count_rows(locator.store, "announcements") == 0)


def test_the_embedded_broker_serves_a_site(start_locator):
    locator = start_locator(mqtt=None, broker=BrokerConfig(port=0))
    assert locator.mqtt.host == "127.0.0.1"
    with FakeGateways(locator.mqtt) as gateways:
        gateways.deliver_event()
    assert located(locator.store)[0].place == FAULT_BUS


def test_a_repeat_is_acknowledged_and_changes_nothing(start_locator, gateways, database):
    locator = start_locator(database=database)
    gateways.deliver_event()
    before = located(locator.store)
    gateways.deliver_event()
    assert count_rows(locator.store, "pending") == 0
    assert count_rows(locator.store, "reports") == 3
    assert locator.store.latest_events() == before
    assert metric(locator, "repeated_deliveries_total") >= 3


def test_quiet_sensors_are_asked_until_they_answer(start_locator, gateways, database):
    locator = start_locator(database=database)
    gateways.deliver("head", report("head"))
    requests = wait_until(lambda: gateways.received("end", ReportRequest)[1:])
    assert requests[0] == ReportRequest(ONSET_NS)
    assert not gateways.received("head", ReportRequest)
    assert not locator.store.latest_events()
    gateways.deliver("end", report("end", triggered=False))
    gateways.send("middle", NoSamples(ONSET_NS))
    [event] = located(locator.store)
    assert (event.sensors, event.place) == (2, FAULT_BUS)
    assert count_rows(locator.store, "inquiries") == 0


def test_a_gateway_that_is_offline_is_not_waited_for(start_locator, gateways):
    gateways.send("middle", Offline(), retain=True)
    locator = start_locator()
    for sensor in "head", "end":
        gateways.deliver(sensor, report(sensor))
    assert located(locator.store)[0].sensors == 2


def test_a_late_report_locates_the_same_event_again(start_locator, gateways, database):
    locator = start_locator(database=database, locate_after_s=0)
    gateways.deliver("end", report("end"))
    [early] = located(locator.store)
    for sensor in "head", "middle":
        gateways.deliver(sensor, report(sensor))
    [late] = located(locator.store, where=complete)
    assert (early.sensors, late.id, late.place) == (1, early.id, FAULT_BUS)
    assert late.revision > early.revision == 1


def test_a_label_outlasts_a_new_answer(start_locator, gateways, database):
    locator = start_locator(database=database, locate_after_s=0)
    gateways.deliver("head", report("head"))
    [event] = located(locator.store)
    note = "branch on the line'); -- 100% ?"
    assert locator.store.label(event.id, OperatorLabel("incipient_fault", "5", note, "ops"))
    assert not locator.store.label(event.id + 1, OperatorLabel("unknown", None))
    gateways.deliver_event()
    [event] = located(locator.store, where=complete)
    assert (event.kind, event.place, event.note) == ("incipient_fault", "5", note)
    assert event.answer.bus == FAULT_BUS


def test_feeders_and_instants_are_kept_apart(start_locator, gateways):
    odd_name = "south/+/# ü"
    locator = start_locator([make_feeder(), make_feeder(odd_name)])
    cases = [("north", ONSET_NS), (odd_name, ONSET_NS), ("north", ONSET_NS + NS_PER_S // 2)]
    for sensor in "end", "head", "middle":
        for feeder, onset_ns in cases:
            gateways.deliver(sensor, report(sensor, onset_ns), feeder)
    events = located(locator.store, 3)
    assert [(e.feeder, e.sensors) for e in events] == [(feeder, 3) for feeder, _ in cases]


@pytest.mark.parametrize("end_comes_first", [False, True])
def test_an_end_gives_the_event_its_duration(start_locator, gateways, end_comes_first):
    locator = start_locator()
    if not end_comes_first:
        gateways.deliver_event()
        assert located(locator.store)[0].answer.duration_s is None
    for sensor in "head", "middle", "end":
        gateways.deliver(sensor, EventEnd(report(sensor).onset_ns, 1.5))
    gateways.deliver_event()
    assert len(located(locator.store, where=lambda e: e.answer.duration_s == 1.5)) == 1


@pytest.mark.parametrize("failure", ["raises", "not_a_number"])
def test_an_event_that_cannot_be_located_is_stored_and_stops_nothing(
    start_locator, gateways, monkeypatch, failure
):
    class Fragile(EventLocator):
        def locate(self, reports, excerpts):
            answer = super().locate(reports, excerpts)
            if reports["head"].onset_ns != ONSET_NS:
                return answer
            if failure == "raises":
                raise ZeroDivisionError
            return replace(answer, confidence=float("nan"))

    monkeypatch.setattr(engines, "EventLocator", Fragile)
    locator = start_locator()
    gateways.deliver_event()
    gateways.deliver_event(ONSET_NS + NS_PER_S)
    bad, good = located(locator.store, 2)
    assert (bad.place, good.place) == (None, FAULT_BUS)
    assert "could not be located" in bad.answer.notes[0]
    assert metric(locator, "location_failures_total") == 1
