import numpy as np
import pytest

from calibration.levels import ChannelLevels
from calibration.wiring import check_current_sensors, check_phase_order
from waveform.signals import THREE_PHASE, Layout


def checks(*, lag_deg=20, order=range(6), reverse=(), amps=(100, 80, 120), rows=range(6)):
    """Channel k is wired to the true signal order[k]."""
    volts = 1e4 * np.exp(1j * np.radians([33, 33 - 119, 33 + 121]))
    currents = amps * volts / 1e4 * np.exp(-1j * np.radians(lag_deg + np.array([-3, 0, 4])))
    phasors = np.concatenate([volts, currents])[list(order)]
    phasors[list(reverse)] *= -1
    layout = Layout(tuple(THREE_PHASE[row] for row in rows), 6_400, 50)
    levels = ChannelLevels(50.0, phasors[list(rows)], np.full(len(rows), 0.1))
    return check_phase_order(layout, levels), check_current_sensors(layout, levels)


@pytest.mark.parametrize("lag_deg", [-20, 0, 25, 45])
def test_right_wiring_passes(lag_deg):
    assert [check.state for check in checks(lag_deg=lag_deg)] == ["ok", "ok"]


@pytest.mark.parametrize("lag_deg", [-15, 10, 40])
@pytest.mark.parametrize(
    ("mistake", "finding"),
    [
        ({"reverse": [3]}, "IA is reversed."),
        ({"reverse": [4]}, "IB is reversed."),
        ({"reverse": [4, 5]}, "IB is reversed and IC is reversed."),
        ({"order": [0, 1, 2, 3, 5, 4]}, "IB is on phase C and IC is on phase B."),
        ({"order": [0, 1, 2, 4, 3, 5]}, "IA is on phase B and IB is on phase A."),
    ],
)
def test_a_wrong_current_sensor_is_named(mistake, finding, lag_deg):
    _, check = checks(lag_deg=lag_deg, **mistake)
    assert (check.state, check.finding) == ("fault", finding)
    assert check.remedy


@pytest.mark.parametrize(
    ("situation", "words"),
    [
        ({"reverse": [3, 4, 5]}, "power flows toward the source"),
        ({"order": [0, 1, 2, 4, 5, 3]}, "IA is on phase B"),
        ({"lag_deg": 85}, "the load is reactive"),
        ({"amps": (100, 0.2, 100)}, "too little current on IB"),
        ({"rows": [3, 4, 5]}, "without right voltages"),
        ({"rows": [0, 3], "reverse": [3]}, "IA is reversed"),
    ],
)
def test_what_cannot_be_told_is_said_so(situation, words):
    _, check = checks(**situation)
    assert check.state == "unsure"
    assert words in check.finding


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"order": [0, 2, 1, 3, 4, 5]}, "A, C, B"),
        ({"reverse": [0]}, "VA is reversed"),
        ({"reverse": [2]}, "VC is reversed"),
        ({"order": [0, 0, 2, 3, 4, 5]}, "not 120 degrees apart"),
    ],
)
def test_wrong_voltages_are_named_and_no_current_is_blamed(mistake, words):
    order, currents = checks(**mistake)
    assert (order.state, currents.state) == ("fault", "unsure")
    assert words in order.finding
