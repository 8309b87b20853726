import pytest
from msgspec.structs import replace

from locator.location import description
from locator.location.answer import EventSize, FeederState, LocatedEvent, Place, RelayDistance
from waveform.events import Step

FAULT = LocatedEvent(
    onset="2026-03-14T09:49:12.412000Z",
    kind="permanent_fault",
    confidence=0.9,
    phases="b",
    category="short_circuit",
)
PLACED = replace(
    FAULT,
    bus="9",
    line=("8", "9"),
    fraction=0.62,
    distance_m=4412.0,
    interval_m=(4330.0, 4500.0),
    places=(
        Place(("8", "9"), 0.62, 4412.0, (4330.0, 4500.0), 0.7),
        Place(("8", "t2"), 0.3, 4390.0, (4300.0, 4480.0), 0.26),
    ),
)


def steps(*kinds_and_times):
    return tuple(map(Step, kinds_and_times[::2], kinds_and_times[1::2]))


SHOT = "fault", 0.0, "trip", 0.058, "reclose", 1.258


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"outcome": "reclosed", "steps": steps(*SHOT)},
            "short circuit B to earth, tripped in 58 ms, reclosed after 1.2 s",
        ),
        (
            {"outcome": "reclose_failed", "steps": steps(*SHOT, "trip", 1.3), "phases": "ab"},
            "short circuit A to B, tripped in 58 ms, reclose failed after 1.2 s",
        ),
        (
            {"outcome": "reclosed", "steps": steps(*SHOT, "trip", 1.3, "reclose", 16.3)},
            "short circuit B to earth, tripped in 58 ms, reclosed after 15.0 s at attempt 2",
        ),
        ({"outcome": "tripped", "phases": "abc"}, "three-phase short circuit, tripped"),
        ({"phases": "ac", "size": EventSize(earthed=True)}, "short circuit A and C to earth"),
        (
            {"category": "incipient_fault", "outcome": "self_cleared", "duration_s": 0.009},
            "incipient fault on phase B, cleared itself in 9 ms",
        ),
        ({"category": "", "kind": "load_switching"}, "load switching on phase B"),
        ({"category": "", "kind": "unknown", "phases": ""}, "event of unknown kind"),
        ({"category": "tap_change", "outcome": "locked_out"}, "tap change on phase B, locked out"),
    ],
)
def test_what_happened_in_words(changes, words):
    assert description.describe_what(replace(FAULT, **changes)) == words


def test_a_place_leads_with_the_stretch_to_patrol():
    assert description.describe_place(PLACED) == "4,412 m (4,330 to 4,500 m), on line 8 to 9"
    assert description.describe_certainty(PLACED) == "70% this stretch"


def test_beyond_a_sensor_may_come_with_a_place_or_without():
    placed, bare = replace(PLACED, beyond="S2"), replace(FAULT, beyond="S2")
    assert description.describe_place(placed).endswith("on line 8 to 9, beyond sensor S2")
    assert description.describe_certainty(placed) == "70% this stretch"
    assert description.describe_place(bare) == "beyond sensor S2"
    assert description.describe_certainty(bare) == "direction only"


def test_the_details_that_follow_the_place():
    event = replace(
        PLACED,
        feeder_state=FeederState(closed=(("p5", "t10"),), banks_off=("t6",)),
        repeats=3,
        relay_distances=(
            RelayDistance("takagi", ("A",), 4380.0, 0.4),
            RelayDistance("negative_sequence", ("A", "B"), None, 0.412),
        ),
    )
    assert list(description.place_details(event)) == [
        ("or", "4,390 m (4,300 to 4,480 m), on line 8 to t2 (26%)"),
        ("feeder", "Switch p5 to t10 is closed"),
        ("feeder", "Bank at t6 is off"),
        ("repeats", "3 other strikes narrowed the place"),
        ("relay", "Takagi from A: 4,380 m"),
        ("relay", "negative-sequence from A and B: 41.2% of the line"),
    ]
