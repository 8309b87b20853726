"""A fault with its trip and its reclose is one event, from the samples to the words."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.switching import BreakerOpening, MotorStart, TransformerInrush, UpstreamSag
from bench.frontend import FrontEnd
from bench.records import record_event
from gateway.offline import RecordedGateway
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from locator.location.description import describe_what
from models.classifier import EventClassifier
from tests.support.events import FEEDER
from tests.support.formulas import Wave
from waveform.report import EventEnd, Report
from waveform.signals import Block

CLASSIFIER = EventClassifier.load()
FAULT = PermanentFault(bus="3", phases="b", ohm=1)
TRIPPED = replace(FAULT, breaker_bus="2", cleared_after_cycles=3)
RECLOSED = replace(TRIPPED, dead_cycles=60)
TWO_CTS = {"samples_per_cycle": 32, "slots": (0, 1, 2, 3, 5)}


@cache
def head_record(event, **front_end):
    cycles = round(event.sequence_cycles) + 30
    chosen = FrontEnd(**{"samples_per_cycle": 64} | front_end)
    return record_event(FEEDER, event, front_end=chosen, cycles_after=cycles)["head"]


def events_at_head(event, **front_end):
    return RecordedGateway(head_record(event, **front_end), 15, CLASSIFIER).reports


@pytest.mark.parametrize(
    ("event", "category", "outcome", "steps"),
    [
        (IncipientFault(bus="3"), "incipient_fault", "self_cleared", "fault cleared"),
        (FAULT, "short_circuit", "lasting", "fault"),
        (TRIPPED, "short_circuit", "tripped", "fault trip"),
        (RECLOSED, "short_circuit", "reclosed", "fault trip reclose"),
        (
            replace(RECLOSED, reclose_fails=True),
            "short_circuit",
            "reclose_failed",
            "fault trip reclose fault trip",
        ),
        (
            replace(FAULT, bus="4", fuse_bus="4", cleared_after_cycles=0.4),
            "short_circuit",
            "cleared_elsewhere",
            "fault cleared",
        ),
    ],
    ids=["arc", "lasting", "trip", "reclose", "failed reclose", "fuse"],
)
def test_a_fault_is_one_event_with_its_outcome_and_steps(event, category, outcome, steps):
    [report] = events_at_head(event)

    assert (report.category, report.outcome) == (category, outcome)
    assert [step.kind for step in report.all_steps] == steps.split()


def test_a_neutral_that_was_a_little_displaced_and_then_wanders_is_an_earth_fault():
    wave = Wave(0.4)
    beat = 1 + wave.during(0.04) * np.sin(2 * np.pi * 9 * (wave.times_s - 0.04))
    wave.samples[:3] += 1_250 * beat * wave.unit[0]

    [report] = RecordedGateway(wave.record(), None, CLASSIFIER).reports

    assert report.category == "earth_fault"


def test_the_words_give_the_time_to_trip_and_the_dead_time():
    [report] = events_at_head(RECLOSED)

    what, tripped, reclosed = describe_what(report).split(", ")

    assert (what, reclosed) == ("short circuit B to earth", "reclosed after 1.2 s")
    assert 60 <= int(tripped.removeprefix("tripped in ").removesuffix(" ms")) <= 72


@pytest.mark.parametrize("front_end", [{}, TWO_CTS], ids=["three CTs", "two CTs"])
@pytest.mark.parametrize(
    ("event", "category"),
    [
        (MotorStart(bus="3"), "motor_start"),
        (TransformerInrush(bus="3", angle_deg=90), "inrush"),
        (BreakerOpening(bus="2"), "breaker_open"),
        (UpstreamSag(bus="1", retained_pu=0.5), "external_disturbance"),
    ],
)
def test_routine_events_are_named_and_are_no_faults(event, category, front_end):
    reports = events_at_head(event, **front_end)

    assert reports[0].category == category
    assert not any(report.kind.endswith("fault") for report in reports)


def test_with_two_cts_a_balanced_event_is_on_all_three_phases():
    assert events_at_head(MotorStart(bus="3"), **TWO_CTS)[0].phases == "abc"


def findings_by_sample(record, size):
    """Each finding, and how many samples had been fed when it came."""
    pipeline = Pipeline(record.layout, PipelineSettings(voltage_kv=15), classifier=CLASSIFIER)
    whole = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    for first in range(0, whole.end_index, size):
        block = whole.between(first, min(first + size, whole.end_index))
        found = pipeline.feed(block)
        yield from ((f, block.end_index) for f in found if isinstance(f, Report | EventEnd))


def test_the_report_leaves_before_the_reclose_and_the_reclose_follows_as_it_happens():
    record = head_record(RECLOSED)

    (report, reported_at), *later = findings_by_sample(record, 64)

    onset = (report.onset_ns - record.start_ns) / 1e9 * record.layout.rate_hz
    reclosed_at = next(at for end, at in later if end.outcome == "reclosed")
    assert report.outcome == "tripped"
    assert (reported_at - onset) / 64 < 12 + 5  # the trigger scans 0.1 s at a time
    assert 63 < (reclosed_at - onset) / 64 < 63 + 10


@settings(max_examples=8)
@given(st.integers(20, 3000))
def test_the_size_of_the_blocks_does_not_change_the_account(size):
    record = head_record(replace(RECLOSED, reclose_fails=True))

    def last_word(size):
        return list(findings_by_sample(record, size))[-1][0]

    assert last_word(size) == last_word(320)
