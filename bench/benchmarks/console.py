"""How fast the console answers with a million events stored, on both databases."""

import http.client
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from bench.benchmarks import history
from bench.benchmarks.history import BUSY_BUS, BUSY_FEEDER
from bench.studies.table import StudyTable
from locator.config import ConsoleConfig
from locator.console.server import serve_console
from locator.storage.store import Store, is_postgres_url
from waveform.errors import WavegateError
from waveform.timebase import to_iso

_REPEATS = 7  # enough for a steady median
_COLUMNS = ("request", "rows", "API, ms", "page, ms", "slowest, ms")

_Filters = dict[str, str | float]
_Row = tuple[str | float | None, ...]


def run(*, quick: bool) -> list[StudyTable]:
    count = 20_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        tables = [_measure("SQLite", str(Path(folder, "locator.db")), count)]
    try:
        from bench.harness.postgres import PostgresCluster

        cluster = PostgresCluster(durable=False)
    except (ImportError, WavegateError) as error:
        return [*tables, StudyTable("PostgreSQL", _COLUMNS, [], f"Not measured: {error}.")]
    with cluster:
        return [*tables, _measure("PostgreSQL", cluster.create_database(), count)]


def _filters() -> dict[str, _Filters]:
    """Each filter alone, then mixes. Those that match nothing have the most to read."""
    year_ago_ns = time.time_ns() - history.SPAN_NS // 2
    busy: _Filters = {"feeder": BUSY_FEEDER, "place": BUSY_BUS}
    return {
        "newest": {},
        "a page a year back": {"before": f"{year_ago_ns}_0"},
        "feeder, the busy one": {"feeder": BUSY_FEEDER},
        "feeder, a quiet one": {"feeder": "feeder-117"},
        "kind, the rarest": {"kind": "high_impedance_fault"},
        "phases": {"phases": "ab"},
        "place": {"place": "12"},
        "confidence": {"min_confidence": 0.999},
        "size": {"min_peak_a": 2_000},
        "since": {"since": to_iso(year_ago_ns)},
        "until": {"until": to_iso(year_ago_ns)},
        "reviewed": {"labelled": "true"},
        "not reviewed": {"labelled": "false"},
        "the busy bus": busy,
        "the busy bus and its neighbours": {**busy, "nearby": "true"},
        "the busy bus, kind": {**busy, "kind": "load_switching"},
        "feeder, kind, phases": {"feeder": "feeder-117", "kind": "unknown", "phases": "abc"},
        "no match: phases": {"phases": "ac"},
        "no match: size": {"min_peak_a": 1e6},
        "no match: the busy feeder, size": {"feeder": BUSY_FEEDER, "min_peak_a": 1e6},
        "no match: kind, phases, not reviewed": {
            "kind": "load_switching",
            "phases": "a",
            "labelled": "false",
        },
    }


def _measure(name: str, database: str, count: int) -> StudyTable:
    with Store(database) as store:
        history.fill(store, count)
        if is_postgres_url(database):
            with store.database.reading() as sql:
                sql.execute("VACUUM ANALYZE")  # as autovacuum would have, over two years
        with (
            serve_console(ConsoleConfig(port=0), store) as url,
            closing(http.client.HTTPConnection(urlsplit(url).netloc)) as link,
        ):
            rows = [
                _row(link, what, f"/api/events?{urlencode(given)}", f"/?{urlencode(given)}")
                for what, given in _filters().items()
            ]
            rows.append(_row(link, "one event", "/api/events/1", "/events/1"))
            rows.append(_row(link, "suspects", "/api/suspects", "/suspects"))
    note = (
        f"{history.FEEDERS} feeders, over HTTP on loopback, with the database in the page cache."
        f" Wall time: the median of {_REPEATS} requests each, and the slowest of them all."
    )
    return StudyTable(f"The console with {count:,} events in {name}", _COLUMNS, rows, note)


def _row(link: http.client.HTTPConnection, what: str, api: str, page: str) -> _Row:
    api_ms, page_ms = ([_get(link, path)[0] for _ in range(_REPEATS)] for path in (api, page))
    found = _get(link, api)[1].count(b'"feeder":')
    medians_ms = (round(statistics.median(times_ms)) for times_ms in (api_ms, page_ms))
    return what, found, *medians_ms, round(max(api_ms + page_ms))


def _get(link: http.client.HTTPConnection, path: str) -> tuple[float, bytes]:
    began_s = time.perf_counter()
    link.request("GET", path)
    reply = link.getresponse()
    body = reply.read()
    if reply.status != http.HTTPStatus.OK:
        raise WavegateError(f"the console answered {path} with status {reply.status}")
    return 1e3 * (time.perf_counter() - began_s), body
