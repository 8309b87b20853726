"""The clock, driven by a script of what the receiver does in each second."""

from dataclasses import dataclass

import numpy as np
import pytest

from bench.devices.conditions import Crystal
from bench.devices.gps import sentences
from firmware_interface.assembler import BlockAssembler
from firmware_interface.clock.keeper import UNKNOWN_NS, WEEK_ROLLOVER_S
from firmware_interface.readings import (
    AdcRun,
    Counts,
    HostClockSet,
    HostPulse,
    HostText,
    LocalPulse,
    LocalText,
)
from tests.support.devices import COUNTER_CHANNELS, assert_time_never_jumps_without_a_gap
from waveform.timebase import NS_PER_S, from_iso

RATE_HZ = 1_000
NOON = from_iso("2026-03-14T12:00:00Z") // NS_PER_S
NEW_YEAR = from_iso("2027-01-01T00:00:00Z") // NS_PER_S
FAST_CRYSTAL = Crystal(50)
HOST_NS = from_iso("2025-06-01T00:00:00Z")


@dataclass
class Outcome:
    """One entry a block. Errors are the worse of its two ends."""

    times_s: np.ndarray
    states: np.ndarray
    errors_ns: np.ndarray
    bounds_ns: np.ndarray
    assembler: BlockAssembler

    def states_in(self, start_s, end_s=np.inf):
        return set(self.states[(self.times_s >= start_s) & (self.times_s < end_s)])

    def worst_ns(self, start_s):
        return self.errors_ns[self.times_s >= start_s].max()

    def is_honest(self):
        return (self.errors_ns <= self.bounds_ns).all()

    def problems(self):
        return " ".join(self.assembler.problems())


def play(
    seconds,
    *,
    crystal=FAST_CRYSTAL,
    utc=lambda n: NOON + n,
    text=None,
    pulses=lambda n: [0.0],
    delay_s=lambda n: 0.5,
    nmea_on_host=False,
    pps_on_host=False,
    week_rollovers=0,
):
    """Second n is really `utc(n)`. The receiver says `text(n)`, and pulses at these offsets."""
    random = np.random.default_rng(1)
    text = text or (lambda n: sentences(utc(n)))
    script = []
    for n in range(seconds):
        for time_s in (n + offset_s + random.normal() * 100e-9 for offset_s in pulses(n)):
            pulse = LocalPulse(crystal.local_s(time_s))
            script.append((time_s, HostPulse(host_ns(time_s)) if pps_on_host else pulse))
        time_s = n + delay_s(n)
        local = LocalText(text(n), crystal.local_s(time_s))
        script.append((time_s, HostText(text(n), host_ns(time_s)) if nmea_on_host else local))
    firsts = range(0, (seconds - 1) * RATE_HZ, 100)
    for first in firsts:
        time_s = crystal.true_s((first + 99) / RATE_HZ) + 0.001 + random.exponential(0.003)
        script.append((time_s, Counts(first, first + 100, bytes(400), host_ns(time_s))))
    assembler = BlockAssembler(COUNTER_CHANNELS, RATE_HZ, week_rollovers)
    readings = [reading for _, reading in sorted(script, key=lambda entry: entry[0])]
    blocks = assembler.take([AdcRun(RATE_HZ, 2, 16, 0.02), *readings])
    assert_time_never_jumps_without_a_gap(blocks)

    def error_ns(block, first, sample):
        whole_s, fraction_s = divmod(crystal.true_s((first + sample) / RATE_HZ), 1)
        true_ns = utc(int(whole_s)) * NS_PER_S + round(fraction_s * NS_PER_S)
        return abs(block.time_ns(block.first_index + sample) - true_ns)

    return Outcome(
        np.array(firsts) / RATE_HZ,
        np.array([block.clock.state for block in blocks]),
        np.array(
            [
                max(error_ns(b, f, 0), error_ns(b, f, 99))
                for b, f in zip(blocks, firsts, strict=True)
            ]
        ),
        np.array([block.clock.uncertainty_ns for block in blocks]),
        assembler,
    )


def host_ns(time_s):
    return HOST_NS + round(time_s * NS_PER_S)


@pytest.mark.parametrize("crystal", [Crystal(50), Crystal(-50, 5, 300), Crystal(0, 50, 600)])
def test_a_drifting_crystal_is_timed_to_a_microsecond(crystal):
    outcome = play(300, crystal=crystal)
    assert outcome.states_in(3) == {"locked"}
    assert outcome.worst_ns(6) < 1_000
    assert outcome.is_honest()
    assert outcome.problems() == ""


def test_the_rate_is_measured():
    assert play(20).assembler.latest.rate_hz == pytest.approx(RATE_HZ * (1 + 50e-6), rel=2e-7)


@pytest.mark.parametrize("nmea_on_host", [False, True])
def test_the_label_never_jumps_with_late_and_jittery_sentences(nmea_on_host):
    random = np.random.default_rng(2)
    delays_s = 0.5 + random.uniform(-0.1, 0.1, 300) + random.exponential(0.25, 300)
    outcome = play(300, delay_s=delays_s.__getitem__, nmea_on_host=nmea_on_host)
    assert (delays_s > 1).sum() > 20
    assert outcome.states_in(12) == {"locked"}
    assert outcome.is_honest()
    assert outcome.assembler.clock_steps <= 2  # from the host's clock, perhaps by way of NMEA's


def test_a_busy_start_does_not_set_a_label_one_second_out():
    outcome = play(30, delay_s=lambda n: 1.2 if n < 4 else 0.5, nmea_on_host=True)
    assert outcome.states_in(12) == {"locked"}
    assert outcome.is_honest()


def test_sentences_that_stay_late_are_reported_and_not_believed():
    outcome = play(60, delay_s=lambda n: 0.5 if n < 10 else 1.2)
    assert outcome.worst_ns(6) < 1_000
    assert "too late" in outcome.problems()


def test_one_false_sentence_changes_nothing():
    outcome = play(30, text=lambda n: sentences(NOON + n + 3600 * (n in (1, 15))))
    assert outcome.states_in(5) == {"locked"}
    assert outcome.is_honest()


def test_a_receiver_that_corrects_its_leap_seconds_is_followed():
    outcome = play(40, text=lambda n: sentences(NOON + n + 2 * (n < 15)))
    assert outcome.worst_ns(24) < 1_000


def test_a_receiver_that_says_1980_is_never_taken_for_good_time():
    outcome = play(30, text=lambda n: sentences(from_iso("1980-01-06") // NS_PER_S + n))
    assert outcome.states_in(0) == {"unsynchronised"}
    assert set(outcome.bounds_ns) == {UNKNOWN_NS}
    assert "1980-01-06" in outcome.problems()


def test_a_receiver_1024_weeks_early_is_believed_only_when_that_is_configured():
    def early(n):
        return sentences(NOON + n - WEEK_ROLLOVER_S)

    refused, corrected = play(30, text=early), play(30, text=early, week_rollovers=1)
    assert refused.states_in(0) == {"unsynchronised"}
    assert "week_rollovers" in refused.problems()
    assert corrected.worst_ns(6) < 1_000


@pytest.mark.parametrize("silent_s", [0, 5])
def test_a_cold_receiver_is_ignored_until_its_fix_though_it_pulses_and_gives_a_likely_date(
    silent_s,
):
    outcome = play(
        30,
        text=lambda n: sentences(NOON + n - 40 * (n < 12), has_fix=n >= 12) * (n >= silent_s),
        pulses=lambda n: [0.3] if n < 12 else [0.0] if n > 17 else [],
    )
    assert outcome.states_in(0, 18) == {"unsynchronised"}
    assert outcome.states_in(24) == {"locked"}
    assert outcome.is_honest()


@pytest.mark.parametrize("dropout_s", [4, 30, 300])
def test_when_pps_stops_and_nmea_goes_on_the_clock_holds_over_and_recovers(dropout_s):
    back_s = 20 + dropout_s
    outcome = play(
        back_s + 15, crystal=Crystal(50, 5), pulses=lambda n: [0.0] * (not 20 <= n < back_s)
    )
    assert outcome.states_in(21, back_s - 0.2) == {"holdover"}
    assert (np.diff(outcome.bounds_ns[210 : 10 * back_s - 2]) > 0).all()
    assert outcome.states_in(back_s + 3) == {"locked"}
    assert outcome.worst_ns(back_s + 6) < 1_000
    assert outcome.is_honest()


def test_missing_pulses_are_reported():
    assert "No PPS" in play(20, pulses=lambda n: [0.0] * (n < 10)).problems()


def test_pulses_from_a_receiver_that_has_lost_its_fix_are_not_followed():
    outcome = play(
        40,
        text=lambda n: sentences(NOON + n, has_fix=n < 20),
        pulses=lambda n: [2e-6 * max(n - 20, 0)],
    )
    assert outcome.states_in(22) == {"holdover"}
    assert outcome.worst_ns(6) < 5_000
    assert "no fix" in outcome.problems()


def test_the_label_is_carried_on_when_nmea_stops():
    outcome = play(30, text=lambda n: sentences(NOON + n) * (n < 10))
    assert outcome.worst_ns(6) < 1_000
    assert "No NMEA" in outcome.problems()


def test_glitches_on_the_pps_wire_are_rejected():
    random = np.random.default_rng(3)
    outcome = play(60, pulses=lambda n: [0.0, 3e-6] * (n % 7 != 6) + [random.uniform(0.01, 0.99)])
    assert outcome.states_in(5) <= {"locked", "holdover"}
    assert outcome.is_honest()


def test_noise_in_place_of_pulses_never_locks():
    random = np.random.default_rng(4)
    outcome = play(60, pulses=lambda n: random.uniform(0, 1, 3))
    assert outcome.states_in(0) == {"unsynchronised"}
    assert "not one second apart" in outcome.problems()


def test_nmea_alone_gives_the_time_roughly_and_says_so():
    outcome = play(30, pulses=lambda n: [])
    assert outcome.states_in(0) == {"unsynchronised"}
    assert outcome.bounds_ns[-1] < 3 * NS_PER_S
    assert outcome.is_honest()


def test_with_no_receiver_the_hosts_clock_is_followed_without_steps():
    outcome = play(30, pulses=lambda n: [], text=lambda n: b"", utc=lambda n: HOST_NS // 10**9 + n)
    assert set(outcome.bounds_ns) == {UNKNOWN_NS}
    assert outcome.worst_ns(0) < 20e6
    assert outcome.assembler.clock_steps == 0


def test_setting_the_hosts_clock_steps_an_unsynchronised_stream():
    assembler = BlockAssembler(COUNTER_CHANNELS, RATE_HZ)
    (before,) = assembler.take([AdcRun(RATE_HZ, 2, 16, 0), Counts(0, 100, bytes(400), host_ns(0))])
    (after,) = assembler.take([HostClockSet(), Counts(100, 200, bytes(400), host_ns(1e6 + 0.1))])
    assert after.start_ns - before.start_ns == pytest.approx((1e6 + 0.1) * NS_PER_S, abs=10)
    assert after.first_index > before.end_index


def test_pulses_stamped_by_the_host_lock_with_the_links_uncertainty():
    outcome = play(60, pps_on_host=True, nmea_on_host=True)
    assert outcome.states_in(8) == {"locked"}
    assert outcome.worst_ns(8) < 5e6
    assert outcome.is_honest()
    assert outcome.assembler.clock_steps <= 2


LEAP = 20


@pytest.mark.parametrize(
    ("leap_text", "right_from_s"),
    [
        (sentences(NEW_YEAR - 1, is_leap_second=True), 1.1),
        (sentences(NEW_YEAR - 1), 4),
        (sentences(NEW_YEAR), 5),
        (b"", 4),
    ],
    ids=["23:59:60", "repeats 23:59:59", "repeats 00:00:00", "lost"],
)
def test_a_leap_second_is_never_mislabelled_unawares(leap_text, right_from_s):
    def utc(n):
        return NEW_YEAR + n - LEAP - (n > LEAP)

    outcome = play(40, utc=utc, text=lambda n: leap_text if n == LEAP else sentences(utc(n)))
    assert outcome.is_honest()
    assert outcome.worst_ns(LEAP + right_from_s) < 1_000
    assert outcome.states_in(LEAP + 5) == {"locked"}


def test_a_second_that_is_left_out_is_followed():
    outcome = play(40, utc=lambda n: NEW_YEAR + n - LEAP - (n < LEAP))
    assert outcome.is_honest()
    assert outcome.worst_ns(LEAP + 3) < 1_000


def test_a_new_year_without_a_leap_second_only_widens_the_uncertainty_briefly():
    outcome = play(40, utc=lambda n: NEW_YEAR + n - LEAP)
    assert outcome.worst_ns(6) < 1_000
    assert outcome.states_in(3, LEAP - 1.2) == outcome.states_in(LEAP + 2) == {"locked"}
