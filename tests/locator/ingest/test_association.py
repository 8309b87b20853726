from hypothesis import given
from hypothesis import strategies as st

from locator.ingest.association import find_event
from locator.storage.triggers import Trigger, best_by_sensor, leading, sensors_on_time
from tests.support.locator import report
from waveform.timebase import ClockQuality

MS = 1_000_000


def trigger_at(sensor, at_ms, uncertainty_ms=0.001, triggered=True):
    return Trigger(sensor, round(at_ms * MS), round(uncertainty_ms * MS), triggered)


def associate(triggers):
    filed = []
    for trigger in triggers:
        event_id = find_event(trigger, filed, 50.0)
        filed.append((len(filed) if event_id is None else event_id, trigger))
    return {frozenset(s for key, s in filed if key == event_id) for event_id, _ in filed}


@given(st.data())
def test_the_order_of_arrival_does_not_change_the_events(data):
    first = [
        trigger_at("a", 0),
        trigger_at("b", 0.4),
        trigger_at("c", 30),
        trigger_at("c", 0, triggered=False),
    ]
    second = [trigger_at("a", 250), trigger_at("b", 251), trigger_at("c", 250, triggered=False)]
    assert associate(data.draw(st.permutations(first + second))) == {
        frozenset(first),
        frozenset(second),
    }


def test_a_second_trigger_of_one_sensor_is_another_event():
    a1, a2, b2 = trigger_at("a", 0), trigger_at("a", 60), trigger_at("b", 61)
    assert associate([a1, a2, b2]) == {frozenset([a1]), frozenset([a2, b2])}


def test_a_poor_clock_joins_only_within_its_uncertainty():
    good = trigger_at("a", 0)
    assert len(associate([good, trigger_at("b", 400, uncertainty_ms=500)])) == 1
    assert len(associate([good, trigger_at("b", 400, uncertainty_ms=5)])) == 2


def test_a_clock_that_knows_nothing_does_not_join_every_event():
    lost = report("end", 60_000 * MS, clock=ClockQuality("unsynchronised", 2**63))
    assert len(associate([trigger_at("head", 0), Trigger.of("end", lost)])) == 2


def test_the_good_clock_dates_the_event_though_the_poor_one_reads_earlier():
    good = trigger_at("a", 0)
    assert leading([trigger_at("b", -300, uncertainty_ms=500), good]) == good


def test_a_late_trigger_is_asked_again_and_its_answer_preferred():
    first, late, answer = (
        trigger_at("a", 0),
        trigger_at("b", 40),
        trigger_at("b", 0, triggered=False),
    )
    assert sensors_on_time([first, late], 50.0) == {"a"}
    assert best_by_sensor([first, late], 50.0)["b"] == late
    assert best_by_sensor([first, answer, late], 50.0)["b"] == answer


def test_a_prompt_trigger_is_preferred_to_an_answer():
    prompt = trigger_at("b", 1)
    assert (
        best_by_sensor([trigger_at("a", 0), prompt, trigger_at("b", 0, triggered=False)], 50)["b"]
        == prompt
    )
