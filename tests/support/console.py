"""A console on a real port, over a database that a test fills by hand."""

import hashlib
import time
from contextlib import contextmanager
from dataclasses import replace as replace_field

import httpx
from msgspec.structs import replace

from locator.config import ConsoleConfig, TimingConfig
from locator.console.server import serve_console
from locator.ingest.alarms import AlarmKeeper
from locator.ingest.association import EventAssociator
from locator.location.description import place_name
from locator.location.engine import EventLocator
from locator.storage import events, feeders, gateways, pending, waveforms
from locator.storage.triggers import Trigger
from tests.support.locator import delivery, fault_records, make_feeder, report
from tests.support.mosquitto import PATIENCE_S
from waveform.events import category_of_kind
from waveform.files.comtrade.writer import zip_comtrade
from waveform.protocol.health import Offline
from waveform.protocol.messages import WaveformPiece, encode
from waveform.protocol.topics import GatewayId
from waveform.timebase import NS_PER_S

NOW_NS = time.time_ns() // NS_PER_S * NS_PER_S
HOUR_NS = 3_600 * NS_PER_S
FROM_OUR_PAGE = {"Sec-Fetch-Site": "same-origin"}
PAGES = ("/", "/suspects", "/quality", "/trends", "/fleet")


@contextmanager
def console_client(store, **settings):
    """A client of a console that serves this store."""
    with (
        serve_console(ConsoleConfig(port=0, **settings), store) as url,
        httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as client,
    ):
        yield client


class StoredFeeder:
    """One feeder in a store. Its sensors, head first, report the fault of `make_feeder`."""

    def __init__(self, store, feeder=None):
        self.store, self.feeder = store, feeder or make_feeder()
        self._roles = dict(zip((s.id for s in self.feeder.sensors), fault_records(), strict=False))
        self._answer = None
        with store.database.writing() as sql:
            feeders.describe_feeders(sql, [self.feeder])

    def add_event(self, hours_ago=1.0, peak_a=800.0, **changes):
        """Return its id. `changes` are to the locator's answer."""
        onset_ns = NOW_NS - round(hours_ago * HOUR_NS)
        reports = {sensor: report(role, onset_ns) for sensor, role in self._roles.items()}
        self._answer = self._answer or EventLocator(self.feeder).locate(reports)
        kind = changes.get("kind", "permanent_fault")
        what = {"kind": kind, "category": category_of_kind(kind)}
        answer = replace(self._answer, **what | changes)
        with self.store.database.writing() as sql:
            associator = EventAssociator(sql, self.feeder, TimingConfig(), NOW_NS)
            for sensor, each in reports.items():
                message = delivery(each)
                associator.add_report(message.id, Trigger.of(sensor, each), encode(message))
            event_id = sql.value("SELECT max(event_id) FROM pending")
            place = place_name(answer, self.feeder)
            outcome = (event_id, self.feeder.name, onset_ns, place, peak_a, len(reports), answer)
            events.save_event(sql, events.LocationResult(*outcome), NOW_NS)
            pending.close_events(sql, [event_id])
        return event_id

    def add_finding(self, finding, sensor=None):
        with self.store.database.writing() as sql:
            message = encode(delivery(finding))
            AlarmKeeper(sql, lambda *_: None, NOW_NS).take_finding(
                self._gateway(sensor), finding, message
            )

    def add_heartbeat(self, heartbeat, sensor=None, online=True, seen_ns=None):
        gateway = self._gateway(sensor)
        with self.store.database.writing() as sql:
            gateways.save_heartbeat(sql, gateway, encode(heartbeat), seen_ns or time.time_ns())
            if not online:
                gateways.set_offline(sql, gateway, Offline(), 0)

    def send_waveforms(self, event_id, content=None):
        """Answer every request for the event's waveforms, as the gateways would."""
        for transfer in self.store.waveform_transfers(event_id):
            role = self._roles[transfer.gateway.sensor]
            record = fault_records()[role]
            shift_ns = transfer.onset_ns - _true_onset_ns(role)
            moved = replace_field(record, start_ns=record.start_ns + shift_ns)
            data = zip_comtrade("record", moved) if content is None else content
            digest = hashlib.sha256(data).digest()
            with self.store.database.writing() as sql:
                piece = WaveformPiece(transfer.onset_ns, 0, len(data), digest, data)
                waveforms.add_piece(sql, transfer.gateway, piece)

    def _gateway(self, sensor):
        return GatewayId(self.feeder.name, sensor or self.feeder.sensors[0].id)


def _true_onset_ns(role):
    """The fault begins 0.2 s into the records, and the head sees it first."""
    return report(role, fault_records()["head"].start_ns + NS_PER_S // 5).onset_ns
