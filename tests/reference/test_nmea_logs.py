"""Real receivers' logs, contributed to gpsd."""

import json
from datetime import UTC, datetime

import pytest

from firmware_interface.clock import keeper
from firmware_interface.clock.nmea import NmeaReader
from firmware_interface.readings import LocalPulse, LocalText

LOGS = [
    "beidou-gb.log",
    "garmin25lp.log",
    "gp-320fw-2019-04-06-overflow.log",
    "gp-320fw-2019-04-07-coldboot.log",
    "jl-micro-jlt.log",
    "meinberg-gps164.log",
    "mt3339.log",
    "neo-m8n.log",
    "ublox-zed-f9p-nmea.log",
]
TOO_FEW_FIXES = {"beidou-gb.log", "gp-320fw-2019-04-07-coldboot.log"}


@pytest.fixture
def folder(reference_data):
    return reference_data / "records" / "nmea"


def lines(path):
    return [line for line in path.read_bytes().splitlines(True) if not line.startswith(b"#")]


def second(rmc):
    moment = datetime.strptime(rmc["date"] + rmc["time"][:6], "%d%m%y%H%M%S")
    return moment.replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize("name", LOGS)
def test_the_times_and_their_validity_are_read(folder, name):
    facts = json.loads((folder / "facts.json").read_text())["records"][name]
    whole = [line for line in lines(folder / name) if line[3:6] == b"RMC" and line[:1] == b"$"]
    times = NmeaReader().feed(b"".join(whole))
    assert len(times) == sum(n for kind, n in facts["valid_sentences"].items() if "RMC" in kind)
    assert times[0].second == second(facts["first_rmc"])
    assert times[-1].second == second(facts["last_rmc"])
    assert sum(not stated.has_fix for stated in times) == facts["rmc_void"]


def test_nothing_said_after_a_cold_boot_is_trusted(folder):
    times = NmeaReader().feed(b"".join(lines(folder / "gp-320fw-2019-04-07-coldboot.log")))
    trusted = {datetime.fromtimestamp(t.second, UTC).isoformat() for t in times if t.has_fix}
    assert trusted == {"2019-04-07T00:03:45+00:00"}
    assert len(times) > 20


@pytest.mark.parametrize("name", sorted(set(LOGS) - TOO_FEW_FIXES))
def test_pulses_added_to_a_log_get_its_seconds(folder, name, monkeypatch):
    monkeypatch.setattr(keeper, "EARLIEST_SECOND", 0)  # the logs are older than the product
    reader, timekeeper = NmeaReader(), keeper.Timekeeper(0.0)
    timekeeper.arrivals.add(0.0, 0)
    first = latest = None
    locked = 0
    for line in lines(folder / name):
        for stated in reader.feed(line):
            first = first or stated.second
            if stated.second != latest:
                latest = stated.second
                timekeeper.take(LocalPulse(latest - first))
        if first:
            timekeeper.take(LocalText(line, latest - first + 0.5))
            estimate = timekeeper.estimate(latest - first, 0.1)
            if estimate.state != "unsynchronised":
                assert estimate.time_ns == latest * 10**9
                locked += estimate.state == "locked"
    assert locked > 0
