"""A breaker's status channels, from a COMTRADE file to the event's steps."""

import numpy as np
import pytest

from tests.support.cli import run_json
from tests.support.recorder import config_text, data_rows, save, supply
from waveform.files.records import open_record

RATE_HZ, OPENS_S, CLOSES_S = 1600, 0.4, 1.0
TIMES_S = np.arange(round(1.4 * RATE_HZ)) / RATE_HZ
IS_OPEN = (TIMES_S >= OPENS_S) & (TIMES_S < CLOSES_S)


def record_with(folder, name, is_set, values=None):
    config = config_text([(RATE_HZ, TIMES_S.size)]).replace("1,TRIP,", f"1,{name},")
    rows = zip(data_rows(TIMES_S, values), is_set.tolist(), strict=True)
    return save(folder, config, [row[:-2] + bytes([bit, 0]) for row, bit in rows])


@pytest.mark.parametrize(
    ("name", "is_set"),
    [("52A", ~IS_OPEN), ("52b", IS_OPEN), ("CB1 closed", ~IS_OPEN), ("Breaker Open", IS_OPEN)],
)
def test_an_auxiliary_contact_gives_the_breaker_s_moves(tmp_path, name, is_set):
    record = open_record(record_with(tmp_path, name, is_set)).read()

    moves = [((m.instant_ns - record.start_ns) / 1e9, m.phases, m.is_open) for m in record.breaker]
    assert moves == [(OPENS_S, "abc", True), (CLOSES_S, "abc", False)]


@pytest.mark.parametrize("name", ["TRIP", "CB close cmd", "Breaker fail", "VT MCB open"])
def test_a_command_or_an_alarm_is_no_position(tmp_path, name):
    assert not open_record(record_with(tmp_path, name, IS_OPEN)).read().breaker


def test_contacts_show_a_trip_and_a_reclose_that_a_line_with_no_load_hides(tmp_path):
    values = supply(TIMES_S)
    is_faulted = (TIMES_S > OPENS_S - 0.08) & (TIMES_S < OPENS_S)
    values[0] *= 1 - 0.5 * is_faulted
    values[3:] = np.random.default_rng(0).normal(size=values[3:].shape)
    values[3] += 20 * supply(TIMES_S - 0.004)[3] * is_faulted

    def outcomes(name):
        [result] = run_json("analyze", record_with(tmp_path, name, ~IS_OPEN, values))
        return [event["outcome"] for event in result["events"]]

    assert outcomes("52A") == ["reclosed"]
    assert outcomes("SPARE") == ["cleared_elsewhere"]
