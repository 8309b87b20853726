"""The protocol as the release speaks it. It uses no code of either side, so it cannot drift."""

import contextlib
import json
import shutil
import sqlite3
import tempfile
import threading
import time
from pathlib import Path

import msgspec
import tomlkit
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.mosquitto import PATIENCE_S, wait_until

HEAD_UP = "wavegate/v1/north/north:head/up"
HEAD_DOWN = "wavegate/v1/north/north:head/down"
NO_CONVERTER = {"kind": "serial", "port": "absent"}

_SEAL_BYTES = 27  # before the message, in the outbox's `sealed` column
_REPEAT_S = 0.3


def decode(payload):
    assert payload[0] == 1
    return msgspec.msgpack.decode(payload[1:])


def is_report(payload):
    return decode(payload)["finding"][0] == "report"


def replay(inputs, name):
    return {"kind": "replay", "path": f"{inputs['folder']}/{name}.cfg", "speed": 0}


def write_gateway(folder, port, source, **changes):
    """Return the path of a gateway's configuration, which has only keys of the release."""
    channels = [
        {
            "name": f"{letter}{phase.upper()}",
            "quantity": quantity,
            "phase": phase,
            "input": first + number,
            "units_per_count": scale,
        }
        for letter, quantity, first, scale in (("V", "voltage", 0, 0.5), ("I", "current", 3, 0.05))
        for number, phase in enumerate("abc")
    ]
    settings = {
        "feeder": "north",
        "sensor": "head",
        "frequency_hz": 50,
        "heartbeat_s": 0.2,
        "source": source,
        "channels": channels,
        "mqtt": {"port": port, "max_retry_s": 0.2},
        "limits": {"keep_free_mb": 0},
    }
    folder.mkdir(exist_ok=True)
    (folder / "gateway.toml").write_text(tomlkit.dumps(settings | changes))
    return folder / "gateway.toml"


def outbox_of(state):
    """The stored messages. It reads a copy, as opening the file would fold its log in."""
    with tempfile.TemporaryDirectory() as folder:
        for part in state.glob("outbox.db*"):
            shutil.copy(part, folder)
        with contextlib.closing(sqlite3.connect(Path(folder, "outbox.db"))) as outbox:
            return {row[_SEAL_BYTES:] for (row,) in outbox.execute("SELECT sealed FROM parcels")}


class Tap:
    """Hears all that crosses the broker, and can speak for either end."""

    def __init__(self, port):
        self._heard = []
        self._subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, m: self._heard.append((m.topic, m.payload))
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.connect("127.0.0.1", port)

    def __enter__(self):
        self._client.subscribe("#", qos=1)
        self._client.loop_start()
        assert self._subscribed.wait(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def forget(self):
        self._heard.clear()

    def topics(self):
        return sorted({topic for topic, _ in self._heard[:]})

    def notices(self):
        ends = "/events", "/alarms"
        return [json.loads(payload) for topic, payload in self._heard[:] if topic.endswith(ends)]

    def payloads(self, kind, topic=HEAD_UP):
        return [p for t, p in self._heard[:] if t == topic and decode(p)["type"] == kind]

    def messages(self, kind, topic=HEAD_UP):
        return list(map(decode, self.payloads(kind, topic)))

    def reports(self, topic=HEAD_UP):
        return set(filter(is_report, self.payloads("delivery", topic)))

    def is_acknowledged(self, topic, payload):
        acks = self.messages("ack", topic.removesuffix("up") + "down")
        return any(decode(payload)["id"] in ack["ids"] for ack in acks)

    def heartbeat(self, condition=lambda beat: True, topic=HEAD_UP):
        def latest():
            beats = self.messages("heartbeat", topic)
            return beats and condition(beats[-1]) and beats[-1]

        return wait_until(latest, "a fitting heartbeat")

    def tell_gateway(self, **message):
        self._client.publish(HEAD_DOWN, b"\1" + msgspec.msgpack.encode(message), qos=1)

    def repeat(self, action, condition, what):
        """Nothing is kept for an end that does not listen yet, so both ends repeat themselves."""
        due_s = 0.0

        def done():
            nonlocal due_s
            if not (result := condition()) and time.monotonic() > due_s:
                action()
                due_s = time.monotonic() + _REPEAT_S
            return result

        return wait_until(done, what)

    def coax(self, condition, what):
        """Have the gateway send on, though nothing that it holds is acknowledged."""
        self.repeat(lambda: self.tell_gateway(type="ack", ids=[bytes(16)]), condition, what)

    def drain(self):
        """Acknowledge until the gateway's outbox is empty, and return all that it delivered."""

        def acknowledge():
            self.tell_gateway(type="ack", ids=list({m["id"] for m in self.messages("delivery")}))

        def is_empty():
            beats = self.messages("heartbeat")
            return self.payloads("delivery") and beats and beats[-1]["backlog"] == 0

        self.repeat(acknowledge, is_empty, "an empty outbox")
        return set(self.payloads("delivery"))

    def fetch_record(self, onset_ns):
        data, piece = b"", None
        while piece is None or len(data) < piece["total_bytes"]:
            piece = self._fetch_piece(onset_ns=onset_ns, offset=len(data))
            data += piece["data"]
        return data

    def play(self, recorded):
        """Send gateways' messages to the locator, each delivery until it is acknowledged."""
        for topic, text in recorded:
            self._send(topic, bytes.fromhex(text))

    def _fetch_piece(self, **wanted):
        return self.repeat(
            lambda: self.tell_gateway(type="waveform_request", **wanted),
            lambda: [m for m in self.messages("waveform_piece") if wanted.items() <= m.items()],
            "a piece of a record",
        )[0]

    def _send(self, topic, payload):
        def publish():
            self._client.publish(topic, payload, qos=1)

        if decode(payload)["type"] == "delivery":
            self.repeat(publish, lambda: self.is_acknowledged(topic, payload), "the locator's ack")
        else:
            publish()
