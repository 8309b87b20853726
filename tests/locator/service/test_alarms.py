"""An alarm's life, from a real gateway's samples to the locator's webhook."""

import json
from contextlib import contextmanager

import numpy as np
import pytest

from firmware_interface.config import ReplaySource
from locator.config import WebhookConfig
from tests.support.gateway import START_NS, gateway_config, gateway_thread
from tests.support.mosquitto import wait_until
from waveform.files.comtrade.writer import write_comtrade
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import to_ns

RATE_HZ = 1_600


def supply(seconds, volts_pu=1.0, amps_pu=1.0, start_s=0):
    """Each is a level, or a function of time."""
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    unit = np.cos(2 * np.pi * 50 * times_s - 2 * np.pi / 3 * np.arange(3)[:, None])
    volts, amps = (x(times_s) if callable(x) else x for x in (volts_pu, amps_pu))
    samples = np.vstack([16_330 * unit * volts, 100 * unit * volts * amps])
    samples += (
        np.random.default_rng(0).normal(size=samples.shape) * np.repeat([5, 0.05], 3)[:, None]
    )
    return Record(Layout(THREE_PHASE, RATE_HZ, 50.0), START_NS + to_ns(start_s), samples)


def steps(*levels):
    """Pairs of a time and the level from then on."""
    times_s, values = zip(*levels, strict=True)
    return lambda t: np.array(values)[np.searchsorted(times_s, t, side="right") - 1]


@pytest.fixture
def site(start_locator, broker, receiver, tmp_path):
    class Site:
        @staticmethod
        @contextmanager
        def gateway(record, speed=0):
            write_comtrade(path := tmp_path / f"{record.start_ns}.cfg", record)
            source = ReplaySource(str(path), speed=speed)
            with gateway_thread(gateway_config(tmp_path, broker.mqtt, source, voltage_kv=20)):
                yield

        @staticmethod
        def told(kind, last_state):
            """Wait for an alarm of this kind to reach a state, and return all its notices."""

            def notices():
                bodies = [json.loads(body) for *_, body in receiver.requests]
                alike = [n for n in bodies if (n["type"], n["kind"]) == ("alarm", kind)]
                return alike if alike and alike[-1]["state"] == last_state else None

            return wait_until(notices, f"the {kind} to be {last_state}")

    receiver.released.set()
    start_locator(webhook=WebhookConfig(f"http://127.0.0.1:{receiver.server_port}/"))
    return Site


def lives(notices):
    return [(notice["state"], notice["active"], notice["revision"]) for notice in notices]


def test_a_swing_that_starts_to_grow_is_raised(site):
    def swinging(t):
        size = 0.02 * np.exp(0.15 * np.clip(t - 14, 0, None)) * (t > 2) * (t < 28)
        return 1 + size * np.sin(2 * np.pi * 1.2 * t)

    with site.gateway(supply(60, amps_pu=swinging)):
        notices = site.told("mode", "cleared")

    assert lives(notices)[0] == ("raised", True, 1)
    assert notices[0]["details"]["frequency_hz"] == pytest.approx(1.2, abs=0.05)


def test_a_long_brown_out_is_raised_when_it_becomes_an_alarm_and_changes_as_it_deepens(site):
    with site.gateway(supply(30, steps((0, 1), (2, 0.85), (18, 0.6), (24, 1)))):
        notices = site.told("sag", "cleared")

    assert lives(notices) == [("raised", True, 1), ("changed", True, 2), ("cleared", False, 3)]
    assert [round(n["details"]["magnitude_pu"], 2) for n in notices] == [0.85, 0.6, 0.6]


def test_an_outage_after_a_brown_out_is_raised(site):
    with site.gateway(supply(20, steps((0, 1), (2, 0.85), (7, 0), (15, 1)))):
        assert [n["state"] for n in site.told("interruption", "cleared")] == ["raised", "cleared"]


def test_an_outage_stays_open_over_a_restart_and_clears_under_its_own_id(site):
    with site.gateway(supply(600, steps((0, 1), (2, 0))), speed=10):
        site.told("interruption", "raised")
    with site.gateway(supply(12, steps((0, 0), (8, 1)), start_s=700)):
        notices = site.told("interruption", "cleared")

    assert [notice["active"] for notice in notices] == [True] * (len(notices) - 1) + [False]
    assert len({notice["id"] for notice in notices}) == 1
    assert notices[-1]["details"]["duration_s"] == pytest.approx(706, abs=0.6)


def test_an_outage_that_ended_while_the_gateway_was_down_has_an_end_not_seen(site):
    with site.gateway(supply(600, steps((0, 1), (2, 0))), speed=10):
        site.told("interruption", "raised")
    with site.gateway(supply(35, start_s=700)):
        notices = site.told("interruption", "end_not_seen")

    assert lives(notices) == [("raised", True, 1), ("end_not_seen", False, 2)]
