"""Downloads of any size, streamed: the list as CSV, and confirmed events as training records."""

import csv
import io
import logging
import re
import zipfile
from collections.abc import Iterator

from locator.console.records import unzip_record
from locator.location.description import (
    category_of,
    describe_other_places,
    describe_step,
    place_probability,
)
from locator.storage.events import StoredEvent
from locator.storage.search import EventFilter, Position, find_events
from locator.storage.store import Store
from waveform.arrays import unpack_floats
from waveform.errors import InputError
from waveform.files.comtrade.writer import zip_comtrade
from waveform.files.labels import LABELS_NAME, Labels, RecordLabel
from waveform.report import Report
from waveform.timebase import to_datetime, to_iso

_log = logging.getLogger(__name__)

_BATCH = 500  # events in one read, which bounds a download's memory
_COLUMNS = (
    *("id", "onset", "feeder", "kind", "phases", "place", "confidence", "place_probability"),
    *("peak_a", "duration_s", "distance_m", "kw", "kvar", "resistance_ohm"),
    *("located_kind", "located_bus", "labelled_at", "labelled_by", "note"),
    *("category", "located_category", "outcome", "steps", "line", "from_m", "to_m"),
    *("stretch_probability", "other_places", "confirmed_m"),
)
# Some spreadsheets also start a cell at a semicolon, a tab or a line end, whatever the quotes say.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])")
_CARRYING_SHARE = 0.5  # of the largest current that the event added at any sensor


def events_csv(store: Store, wanted: EventFilter) -> Iterator[bytes]:
    yield ",".join(_COLUMNS).encode() + b"\r\n"
    for batch in _batches(store, wanted):
        text = io.StringIO()
        rows = ([as_text(c) if isinstance(c, str) else c for c in _row(event)] for event in batch)
        csv.writer(text).writerows(rows)
        yield text.getvalue().encode()


def as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    return _FORMULA.sub("'", cell)


def training_zip(store: Store, wanted: EventFilter) -> Iterator[bytes]:
    """The fetched records of labelled events, as a folder that `wavegate train` reads."""
    pipe, labels = _Pipe(), {}
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED) as archive:
        batches = _batches(store, wanted._replace(labelled=True))
        for event in (event for batch in batches for event in batch):
            for name, report, zipped in _training_records(store, event):
                with zipfile.ZipFile(io.BytesIO(zipped)) as pair:
                    for member in pair.namelist():
                        archive.writestr(member, pair.read(member))
                labels[name] = RecordLabel(
                    event.kind, to_datetime(report.onset_ns), f"event-{event.id}"
                )
                yield pipe.drain()
        credit = "Recorded by wavegate gateways, and labelled in the console by its operators."
        archive.writestr(LABELS_NAME, Labels(labels, credit).encode())
    yield pipe.drain()


def _training_records(store: Store, event: StoredEvent) -> Iterator[tuple[str, Report, bytes]]:
    """Only from sensors that carried the event's current. The others saw a sag at most."""
    reports = {name: report for name, report in store.reports(event).items() if report.triggered}
    amps = {name: unpack_floats(r.superimposed_peaks)[3:].max() for name, r in reports.items()}
    for number, (sensor, report) in enumerate(sorted(reports.items()), start=1):
        zipped = store.waveform(event.id, sensor)
        if zipped and amps[sensor] >= _CARRYING_SHARE * max(amps.values()):
            name = f"event-{event.id}-{number}-{file_safe(sensor)}"
            try:
                yield name, report, zip_comtrade(name, unzip_record(zipped, name), report.onset_ns)
            except InputError as error:
                _log.warning("left out of an export: %s", error)


def file_safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)


def _batches(store: Store, wanted: EventFilter) -> Iterator[list[StoredEvent]]:
    """Each has its own transaction, so that a slow download holds nothing."""
    position: Position | None = None
    while True:
        with store.database.reading() as sql:
            batch = find_events(sql, wanted, _BATCH, position)
        if not batch:
            return
        yield batch
        position = batch[-1].onset_ns, batch[-1].id


def _row(event: StoredEvent) -> tuple[object, ...]:
    answer, size = event.answer, event.answer.size
    return (
        *(event.id, answer.onset, event.feeder, event.kind, answer.phases, event.place),
        *(round(answer.confidence, 4), place_probability(answer), round(event.peak_a, 1)),
        *(answer.duration_s, answer.distance_m, size.kw, size.kvar, size.resistance_ohm),
        *(answer.kind, answer.bus, event.labelled_ns and to_iso(event.labelled_ns)),
        *(event.labelled_by, event.note, event.category, category_of(answer), answer.outcome),
        ", ".join(f"{describe_step(step)} at {step.after_s:.3f} s" for step in answer.steps),
        answer.line and "{} to {}".format(*answer.line),
        *(answer.interval_m or (None, None)),
        answer.places[0].probability if answer.places else None,
        *(" or ".join(describe_other_places(answer)), event.confirmed_m),
    )


class _Pipe:
    """What a zip archive is written to, so that it can be sent as it grows."""

    def __init__(self) -> None:
        self._waiting = bytearray()

    def write(self, data: bytes, /) -> int:
        self._waiting += data
        return len(data)

    def drain(self) -> bytes:
        data, self._waiting = bytes(self._waiting), bytearray()
        return data

    def flush(self) -> None:
        """`drain` does that."""

    def close(self) -> None:
        """There is nothing to release."""
