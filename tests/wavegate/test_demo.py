"""The served demo, as a user starts it."""

import json
import re
import subprocess
import sys

import httpx

from tests.support.mosquitto import PATIENCE_S, wait_until


def test_the_served_demo_fills_every_page_and_stops_when_told(tmp_path):
    command = [sys.executable, "-m", "wavegate", "demo", "--serve", "0", "--json"]
    log = tmp_path / "stderr"
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as demo,
    ):
        try:
            lines = [json.loads(demo.stdout.readline()) for _ in range(7)]
            url = re.search(r"http://127\.0\.0\.1:\d+", log.read_text())[0]
            with httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as client:
                check_console(client, lines)
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert "Traceback" not in log.read_text()


def check_console(client, lines):
    def listed(name, **query):
        return client.get(f"/api/{name}", params=query).json()[name.replace("-", "_")]

    assert [line["found"]["bus"] for line in lines] == [line["injected"]["bus"] for line in lines]
    *_, on_lateral, reclosed = lines
    near_m, far_m = on_lateral["found"]["interval_m"]
    assert near_m < on_lateral["injected"]["distance_m"] < far_m < near_m + 1000
    assert [step["kind"] for step in reclosed["found"]["steps"]] == ["fault", "trip", "reclose"]
    events = {event["onset"]: event for event in listed("events")}
    for line in lines:
        assert set(line["found"]) < set(events[line["found"]["onset"]])
    assert wait_until(lambda: listed("suspects"), "a suspect")[0]["place"] == "12"
    assert listed("voltage-events")
    assert listed("alarms")
    assert [gateway["link"] for gateway in listed("gateways")] == ["online"] * 5
    assert "Voltage unbalance" in client.get("/trends").text
