"""What is not a report: bad input, health, power quality, waveforms, and the ways out."""

import hashlib
import hmac
import json
import random
from urllib.request import urlopen

from msgspec.structs import replace

from locator.config import MetricsConfig, WebhookConfig
from locator.storage import findings
from tests.support.locator import (
    FAULT_BUS,
    ONSET_NS,
    count_rows,
    delivery,
    heartbeat,
    located,
    metric,
    report,
)
from tests.support.mosquitto import wait_until
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.findings import Oscillation, VoltageEvent
from waveform.protocol.health import Offline
from waveform.protocol.messages import WaveformPiece, WaveformRequest, encode
from waveform.timebase import NS_PER_S

RAISED = Oscillation(ONSET_NS, None, "current", 15.0, 0.2, 0.0)
CLEARED = replace(RAISED, cleared_ns=ONSET_NS + NS_PER_S, amplitude_pu=0.4)


def alarms(gateways, count):
    wait_until(lambda: len(gateways.payloads_on("wavegate/v1/north/alarms")) >= count)
    return [json.loads(body) for body in gateways.payloads_on("wavegate/v1/north/alarms")]


def test_bad_messages_are_counted_and_stop_nothing(start_locator, gateways):
    locator = start_locator(metrics=MetricsConfig(port=0))
    sound = encode(delivery(report("head")))
    malformed = [
        b"\x01junk",
        sound[:-9],
        b"\x02" + sound[1:],
        delivery(report("head", 2**64 - 10**9)),
        delivery(report("head", confidence=float("nan"))),
        delivery(report("head", duration_s=float("inf"))),
    ]
    for message in malformed:
        gateways.send("head", message)
    gateways.send("head", sound + bytes(MAX_MESSAGE_BYTES))
    gateways.send("stranger", sound)
    gateways.deliver_event()
    assert [event.place for event in located(locator.store)] == [FAULT_BUS]
    assert count_rows(locator.store, "reports") == 3
    with urlopen(f"http://127.0.0.1:{locator.metrics_port}/metrics") as response:
        page = response.read().decode()
    for reason, count in {"malformed": 6, "oversized": 1, "unknown_sender": 1}.items():
        assert f'wavegate_refused_messages_total{{reason="{reason}"}} {count}.0' in page
    assert "wavegate_broker_up 1.0" in page


def test_a_message_that_cannot_be_stored_spoils_no_other(start_locator, gateways, monkeypatch):
    def save_version(sql, sender, finding, *rest, add=findings.save_version):
        if finding == RAISED:
            sql.execute("INSERT INTO findings (feeder) VALUES (NULL)")
        return add(sql, sender, finding, *rest)

    monkeypatch.setattr(findings, "save_version", save_version)
    locator = start_locator()
    batch = [delivery(replace(RAISED, component=n)) for n in (1, 2, 0, 3, 4)]
    for message in batch:
        gateways.send("head", message)
    wait_until(lambda: len(gateways.acknowledged("head")) == 4)
    assert delivery(RAISED).id not in gateways.acknowledged("head")
    assert metric(locator, "refused_messages_total", reason="unstorable") == 1


def test_health_is_stored_and_a_dead_link_is_an_alarm(start_locator, gateways, database):
    locator = start_locator(database=database)
    beat = heartbeat(backlog=7, problems=("nul \0 and 'quotes'",))
    for message in heartbeat(), Offline(), Offline(), beat, Offline(orderly=True):
        gateways.send("end", message)
    assert [(a["kind"], a["active"]) for a in alarms(gateways, 3)] == [
        ("offline", True),
        ("offline", False),
        ("offline", True),
    ]
    states = {state.gateway.sensor: state for state in locator.store.gateways()}
    assert (states["end"].online, states["end"].heartbeat) == (False, beat)
    assert states["head"].online is None


def test_the_final_version_of_a_finding_is_kept(start_locator, gateways, database):
    locator = start_locator(database=database)
    mild_sag = VoltageEvent(ONSET_NS, "sag", 0.05, 0.85, "a")
    for finding in mild_sag, RAISED, RAISED, CLEARED, RAISED:
        gateways.deliver("head", finding)
    assert [row.finding for row in locator.store.latest_findings("oscillation")] == [CLEARED]
    assert [row.finding for row in locator.store.latest_findings("voltage_event")] == [mild_sag]
    raised, cleared = alarms(gateways, 2)
    assert (raised["active"], cleared["active"], raised["id"]) == (True, False, cleared["id"])
    assert cleared["details"]["amplitude_pu"] == 0.4


def test_a_waveform_arrives_in_pieces_across_a_restart(start_locator, gateways, store, database):
    record = random.Random(0).randbytes(30_000)

    def serve(offset):
        request = WaveformRequest(ONSET_NS, offset)
        wait_until(lambda: request in gateways.received("head", WaveformRequest))
        digest = hashlib.sha256(record).digest()
        piece = WaveformPiece(ONSET_NS, offset, len(record), digest, record[offset:][:12_000])
        for _ in range(2):
            gateways.send("head", piece)

    def transfers():
        return {t.gateway.sensor: t for t in store.waveform_transfers(event.id)}

    locator = start_locator(database=database)
    gateways.deliver_event()
    [event] = located(store)
    store.request_waveforms(event)
    serve(0)
    wait_until(lambda: transfers()["head"].received_bytes == 12_000)
    locator.stop()
    assert store.waveform(event.id, "head") is None
    start_locator(database=database)
    gateways.send("end", WaveformPiece(report("end").onset_ns, 0, 0, b"", b""))
    serve(12_000)
    serve(24_000)
    assert wait_until(lambda: store.waveform(event.id, "head")) == record
    states = {sensor: transfer.state for sensor, transfer in transfers().items()}
    assert states == {"head": "complete", "middle": "wanted", "end": "absent"}


def test_a_stalled_webhook_holds_up_nothing_and_misses_nothing(
    start_locator, gateways, receiver, tmp_path
):
    (tmp_path / "secret").write_text("shared\n")
    url = f"http://127.0.0.1:{receiver.server_port}/hook?site=1"
    locator = start_locator(webhook=WebhookConfig(url, str(tmp_path / "secret"), timeout_s=60))
    receiver.statuses += [503, 200, 400]
    gateways.deliver_event()
    wait_until(lambda: receiver.requests)
    gateways.deliver_event(ONSET_NS + NS_PER_S)
    first, second = located(locator.store, 2)
    gateways.deliver("head", RAISED)
    receiver.released.set()
    wait_until(lambda: count_rows(locator.store, "announcements") == 0)
    notices = [json.loads(body) for _, _, body in receiver.requests]
    assert [notice["id"] for notice in notices[:-1]] == [first.id, first.id, second.id]
    assert notices[-1]["kind"] == "oscillation"
    assert metric(locator, "abandoned_announcements_total") == 1
    path, signature, body = receiver.requests[0]
    assert path == "/hook?site=1"
    assert signature == f"sha256={hmac.new(b'shared', body, 'sha256').hexdigest()}"
