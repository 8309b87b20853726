"""The locator's database, as the console and other programs use it."""

import time
from pathlib import Path
from typing import Self

from locator.feeder.model import Feeder
from locator.storage import events, feeders, findings, gateways, reports, search, waveforms
from locator.storage.database import Database
from locator.storage.schema import migrate
from locator.storage.sqlite import SqliteDatabase
from waveform.errors import WavegateError
from waveform.protocol.topics import GatewayId
from waveform.report import Report


def is_postgres_url(database: str) -> bool:
    return database.startswith(("postgresql://", "postgres://"))


def open_database(database: str) -> Database:
    """`database` is a PostgreSQL URL or the path of an SQLite file. Nothing connects yet."""
    if not is_postgres_url(database):
        return SqliteDatabase(Path(database))
    try:
        from locator.storage.postgres import PostgresDatabase
    except ImportError as error:
        raise WavegateError("PostgreSQL needs `pip install 'wavegate[postgres]'`") from error
    return PostgresDatabase(database)


class Store:
    """Safe to share between threads. Entering it brings the schema up to date."""

    def __init__(self, database: str) -> None:
        self.database = open_database(database)

    def __enter__(self) -> Self:
        migrate(self.database)
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def feeder(self, name: str) -> Feeder | None:
        with self.database.reading() as sql:
            return feeders.described_feeder(sql, name)

    def gateways(self) -> list[gateways.GatewayState]:
        with self.database.reading() as sql:
            return gateways.all_gateways(sql)

    def latest_findings(self, kind: str, limit: int = 100) -> list[findings.StoredFinding]:
        with self.database.reading() as sql:
            return search.find_findings(sql, kind, None, None, 0, limit)

    def latest_events(self, limit: int = 100) -> list[events.StoredEvent]:
        """Newest first."""
        with self.database.reading() as sql:
            return search.find_events(sql, search.EventFilter(), limit)

    def event(self, event_id: int) -> events.StoredEvent | None:
        with self.database.reading() as sql:
            return events.events_by_id(sql, [event_id]).get(event_id)

    def reports(self, event: events.StoredEvent) -> dict[str, Report]:
        """By sensor, the reports from which it is located."""
        feeder = self.feeder(event.feeder)
        with self.database.reading() as sql:
            stored = reports.reports_of(sql, [event.id]).get(event.id)
        return reports.best_reports(stored, feeder.frequency_hz) if stored and feeder else {}

    def label(self, event_id: int, label: events.OperatorLabel) -> bool:
        """False if there is no such event."""
        with self.database.writing() as sql:
            return events.label_event(sql, event_id, label, time.time_ns())

    def request_waveforms(self, event: events.StoredEvent) -> None:
        """Have the feeder's locator fetch the record behind each of the event's reports."""
        by_sensor = self.reports(event)
        with self.database.writing() as sql:
            for sensor, report in by_sensor.items():
                gateway = GatewayId(event.feeder, sensor)
                waveforms.request_waveform(sql, event.id, gateway, report.onset_ns, time.time_ns())

    def waveform_transfers(self, event_id: int) -> list[waveforms.Transfer]:
        with self.database.reading() as sql:
            return waveforms.transfers_of(sql, event_id)

    def waveform(self, event_id: int, sensor: str) -> bytes | None:
        """The zipped COMTRADE record, once all of it has arrived."""
        with self.database.reading() as sql:
            for transfer in waveforms.transfers_of(sql, event_id):
                if transfer.gateway.sensor == sensor and transfer.state == "complete":
                    return waveforms.contents(sql, transfer)
        return None
