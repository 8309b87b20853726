"""Writes the tests' records, files and messages into a folder, with the release's own code.

This runs only in the release, so its imports keep the names that they had there, `tests` too.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from waveform.health import Offline, Rollout
from waveform.messages import NoSamples, encode
from waveform.topics import GatewayId

from bench.devices.adc import wire
from firmware_interface.config import IioSource, ReplaySource, SerialSource, SpiSource
from gateway.config import GatewayConfig, write_config
from gateway.updates.settings import UpdateSettings
from locator.config import ConsoleConfig
from locator.console.app import make_app
from locator.feeder.files import write_feeder
from locator.storage.store import Store
from tests.support import poles
from tests.support.gateway import START_NS, faulty_supply
from tests.support.locator import delivery, heartbeat, make_feeder
from waveform import quality
from waveform.files.comtrade import write_comtrade
from waveform.report import EventEnd
from waveform.signals import THREE_PHASE

POLE = 210


def write_records(folder):
    for name, onsets_s in {"quiet": [], "one": [1], "two": [1, 2], "later": [3]}.items():
        write_comtrade(folder / f"{name}.cfg", faulty_supply(onsets_s, 5))
    times_s = np.arange(1200) / 60
    ringing = 4 * np.exp(-0.16 * times_s) * np.sin(2 * np.pi * 0.71 * times_s)
    table = np.c_[times_s, ringing + np.random.default_rng(0).normal(0, 0.02, len(times_s))]
    np.savetxt(folder / "pmu.csv", table, delimiter=",", header="time,power", comments="")


def write_settings(folder):
    head, _, end = (feeder := make_feeder()).sensors
    write_feeder(folder / "north.toml", replace(feeder, sensors=(head, end)))
    write_feeder(folder / "poles.toml", poles.LINE.as_told())
    for source in SerialSource("adc"), SpiSource(), IioSource(), ReplaySource("quiet.cfg"):
        config = GatewayConfig(
            feeder="north",
            sensor="head",
            frequency_hz=50,
            source=source,
            channels=tuple(wire(THREE_PHASE, full_scale_v=16_000, full_scale_a=2_000)),
            updates=UpdateSettings("http://127.0.0.1/updates"),
        )
        write_config(folder / f"gateway-{type(source).__name__}.toml", config)


def sent(sensor, message):
    return GatewayId("poles", sensor).uplink_topic, encode(message).hex()


def reports(*events):
    return [sent(sensor, delivery(report)) for event in events for sensor, report in event.items()]


def one_of_each():
    """Dated now, as the console lists only recent findings."""
    now_ns, spread = time.time_ns(), quality.Spread(1.0, 2.0, 3.0)
    channels = tuple(quality.ChannelSummary(phase, spread, 1.5, 2.0, 30.0) for phase in "abc")
    summary = quality.QuantitySummary(channels, 0.5, (10, 20))
    findings = (
        EventEnd(START_NS, 0.25),
        quality.VoltageEvent(now_ns, "sag", 0.5, 0.4, "ab", "C", -5.0, "upstream", "no_damage"),
        quality.Oscillation(now_ns, None, "current", 23.0, 0.1, 0.2, 77.0),
        quality.ModeFinding(now_ns, "active_power", 0.7, 1e4, 0.1, -0.02, True),
        quality.SteadySummary(now_ns, 600.0, spread, summary, summary, spread, spread, now_ns),
    )
    beat = heartbeat(interval_s=3_600.0, rollout=Rollout("rolled_back", "a", "b", True, "why", 1))
    return [
        *(sent("w", message) for message in (beat, NoSamples(START_NS))),
        *(sent("x", message) for message in (beat, Offline())),
        *(sent("w", delivery(finding)) for finding in findings),
    ]


def routes(folder):
    app = make_app(ConsoleConfig(), Store(str(folder / "unused.db")))
    return [
        (method, route.path.replace("{id:serial}", "1"))
        for route in app.routes
        for method in sorted(route.methods - {"HEAD"})
    ]


def main(folder):
    write_records(folder)
    write_settings(folder)
    made = {
        "folder": str(folder),
        "start_ns": START_NS,
        "routes": routes(folder),
        "one_of_each": one_of_each(),
        "faults_past_the_sensors": reports(*poles.lessons()),
        "fault_between_sensors": reports(poles.fault_at(POLE, "b", second=9)),
        "its_distance_m": poles.LINE.distance_m(POLE),
    }
    print(json.dumps(made))


main(Path(sys.argv[1]))
