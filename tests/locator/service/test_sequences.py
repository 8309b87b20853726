"""Excerpts, steps, confirmed places and broken conductors, between a locator and its broker."""

import json
from dataclasses import replace as changed

import pytest
from msgspec.structs import replace

from bench.emt.faults import BrokenConductor, PermanentFault
from locator.storage.events import OperatorLabel
from tests.support.location import FORK, observed
from tests.support.locator import ONSET_NS, complete, located, report
from tests.support.mosquitto import wait_until
from waveform.events import Step
from waveform.protocol.messages import ExcerptRequest
from waveform.report import EventEnd
from waveform.timebase import to_ns

ON_THE_LATERAL = PermanentFault(bus="9", towards="10", fraction=0.4, ohm=2)


def deliver(gateways, reports):
    for sensor, each in reports.items():
        gateways.deliver(sensor, each, "fork")


def notices(gateways, topic):
    return [json.loads(payload) for payload in gateways.payloads_on(f"wavegate/v1/{topic}")]


def test_a_fault_s_excerpt_is_asked_for_and_narrows_the_answer(start_locator, gateways, database):
    locator, (reports, excerpts) = (
        start_locator([FORK], database=database),
        observed(ON_THE_LATERAL),
    )

    deliver(gateways, reports)
    [before] = located(locator.store)
    [request, *_] = wait_until(lambda: gateways.received("head", ExcerptRequest, "fork"))
    gateways.send("head", excerpts["head"], "fork")
    [after] = located(locator.store, where=lambda event: event.revision > before.revision)

    assert request.instant_ns == excerpts["head"].instant_ns
    assert not gateways.received("far", ExcerptRequest, "fork")
    (was_near_m, was_far_m), (near_m, far_m) = before.answer.interval_m, after.answer.interval_m
    assert near_m < 6600 < far_m
    assert far_m - near_m < was_far_m - was_near_m
    wait_until(lambda: notices(gateways, "fork/events")[1:])
    assert f"{after.answer.distance_m:,.0f} m" in notices(gateways, "fork/events")[-1]["summary"]


def test_a_sensor_that_triggers_on_the_reclose_makes_no_second_event(
    start_locator, gateways, database
):
    locator, reclose_ns = start_locator(database=database, locate_after_s=0), ONSET_NS + to_ns(1.26)
    steps = Step("fault", 0.0, "a"), Step("trip", 0.06, "abc"), Step("reclose", 1.26, "abc")
    gateways.deliver_event()
    [fault] = located(locator.store, where=complete)
    gateways.deliver("end", report("end", reclose_ns, kind="load_switching", category=""))
    located(locator.store, 2)

    end = EventEnd(
        ONSET_NS, 0.06, 1, "permanent_fault", 0.95, "a", "short_circuit", "reclosed", steps
    )
    gateways.deliver("head", replace(end, onset_ns=report("head").onset_ns))

    [event] = located(locator.store, where=lambda event: event.answer.outcome == "reclosed")
    assert (event.id, event.answer.steps) == (fault.id, steps)
    [withdrawn] = wait_until(
        lambda: [n for n in notices(gateways, "north/events") if n.get("part_of")]
    )
    assert withdrawn["part_of"] == fault.id


def test_a_crew_s_distance_corrects_the_next_fault_there(start_locator, gateways, database):
    locator = start_locator([FORK], database=database)
    deliver(gateways, observed(ON_THE_LATERAL).reports)
    [first] = located(locator.store)
    found_m = first.answer.distance_m + 200

    locator.store.label(first.id, OperatorLabel("permanent_fault", "9", distance_m=found_m))
    deliver(gateways, observed(changed(ON_THE_LATERAL, angle_deg=5), day=1).reports)

    _, second = located(locator.store, 2)
    assert second.answer.detail.corrected_by_m == pytest.approx(200, abs=20)
    assert any("by what crews found" in note for note in second.answer.notes)


def test_a_broken_conductor_is_an_alarm_until_it_is_reviewed(start_locator, gateways, database):
    locator = start_locator([FORK], database=database)

    deliver(gateways, observed(BrokenConductor(bus="3", towards="4", phases="b")).reports)
    [raised] = wait_until(lambda: notices(gateways, "fork/alarms"))
    [event] = located(locator.store)
    locator.store.label(event.id, OperatorLabel("permanent_fault", "4", category="open_conductor"))
    [cleared] = wait_until(lambda: notices(gateways, "fork/alarms")[1:])

    assert (raised["kind"], raised["active"], raised["details"]["phases"]) == (
        "open_conductor",
        True,
        "b",
    )
    assert (cleared["id"], cleared["active"]) == (raised["id"], False)
