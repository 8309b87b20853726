"""The tables, as a list of migrations. A released migration never changes: add another.

A release refuses a database that has had more `MIGRATIONS` than it knows, so one of those rules out
a rollback. `ADDITIONS` are counted apart, and a release ignores those that it does not know. So an
addition may only bring tables, indexes, and columns that an older release need not fill and that
make none of its queries ambiguous. What it holds must survive an older release's writes.

Times are nanoseconds of UTC, and flags are 0 or 1. A `message` is the payload as the gateway sent
it, version byte included, and an `answer` or `description` is JSON.
"""

import time
from collections.abc import Mapping, Sequence

from locator.storage.database import Database, SchemaError, Sql

_FIRST = """
-- Running locators. A feeder is free again once the row of its owner has gone.
CREATE TABLE locators (
    token TEXT PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    feeders TEXT NOT NULL,
    expires_ns BIGINT NOT NULL
);
CREATE TABLE feeders (
    name TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    learnt {bytes},
    owner TEXT REFERENCES locators (token) ON DELETE SET NULL
);
CREATE INDEX feeders_by_owner ON feeders (owner);

-- `online` and `seen_ns` are NULL until a gateway is first heard.
CREATE TABLE gateways (
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    online INTEGER,
    seen_ns BIGINT,
    heartbeat {bytes},
    PRIMARY KEY (feeder, sensor)
);

CREATE TABLE reports (
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    delivery_id {bytes} NOT NULL,
    event_id BIGINT NOT NULL,
    onset_ns BIGINT NOT NULL,
    uncertainty_ns BIGINT NOT NULL,
    triggered INTEGER NOT NULL,
    received_ns BIGINT NOT NULL,
    message {bytes} NOT NULL,
    PRIMARY KEY (feeder, sensor, delivery_id)
);
CREATE INDEX reports_by_time ON reports (feeder, onset_ns);
CREATE INDEX reports_by_event ON reports (event_id);

-- An end may arrive before its report, so it is matched by sensor and onset.
CREATE TABLE ends (
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    onset_ns BIGINT NOT NULL,
    duration_s DOUBLE PRECISION NOT NULL,
    received_ns BIGINT NOT NULL,
    PRIMARY KEY (feeder, sensor, onset_ns)
);
CREATE INDEX ends_by_age ON ends (received_ns);

-- Events that have yet to be located, or located again. Ids are given out here.
CREATE TABLE pending (
    event_id {id},
    feeder TEXT NOT NULL,
    due_ns BIGINT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX pending_by_due ON pending (due_ns);

-- Events whose quiet sensors are being asked, and the sensors that have no samples of them.
CREATE TABLE inquiries (
    event_id BIGINT PRIMARY KEY,
    feeder TEXT NOT NULL,
    due_ns BIGINT NOT NULL,
    rounds INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX inquiries_by_due ON inquiries (due_ns);
CREATE TABLE declined (
    event_id BIGINT NOT NULL REFERENCES inquiries (event_id) ON DELETE CASCADE,
    sensor TEXT NOT NULL,
    PRIMARY KEY (event_id, sensor)
);

-- `kind` and `place` are the operator's where there is a label. `answer` is always the locator's.
CREATE TABLE events (
    id BIGINT PRIMARY KEY,
    feeder TEXT NOT NULL,
    onset_ns BIGINT NOT NULL,
    kind TEXT NOT NULL,
    phases TEXT NOT NULL,
    place TEXT,
    confidence DOUBLE PRECISION NOT NULL,
    place_probability DOUBLE PRECISION,
    peak_a DOUBLE PRECISION NOT NULL,
    sensors INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    located_ns BIGINT NOT NULL,
    labelled_ns BIGINT,
    labelled_by TEXT,
    note TEXT,
    answer TEXT NOT NULL
);
-- Each holds every column of the list's filters, so that no mix of them has to read the table.
CREATE INDEX events_by_time ON events
    (onset_ns, id, feeder, kind, place, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_feeder ON events
    (feeder, onset_ns, id, kind, place, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_kind ON events
    (kind, onset_ns, id, feeder, place, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_place ON events
    (place, onset_ns, id, feeder, kind, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_spot ON events
    (feeder, place, kind, onset_ns, id, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_age ON events (located_ns);
CREATE INDEX events_labelled ON events (onset_ns, id) WHERE labelled_ns IS NOT NULL;

-- Power quality. What lasts is sent twice under one `key`, and the final version is kept.
CREATE TABLE findings (
    id {id},
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    key TEXT NOT NULL,
    final INTEGER NOT NULL,
    kind TEXT NOT NULL,
    time_ns BIGINT NOT NULL,
    received_ns BIGINT NOT NULL,
    message {bytes} NOT NULL,
    UNIQUE (feeder, sensor, key)
);
CREATE INDEX findings_by_kind ON findings (kind, time_ns);
CREATE INDEX findings_by_sensor ON findings (feeder, sensor, kind, time_ns);
CREATE INDEX findings_lasting ON findings (time_ns) WHERE final = 0;
CREATE INDEX findings_by_age ON findings (received_ns);
CREATE INDEX trends_by_age ON findings (received_ns) WHERE kind = 'steady';

CREATE TABLE waveforms (
    id {id},
    event_id BIGINT NOT NULL REFERENCES events (id) ON DELETE CASCADE,
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    onset_ns BIGINT NOT NULL,
    state TEXT NOT NULL,
    requested_ns BIGINT NOT NULL,
    received_bytes BIGINT NOT NULL DEFAULT 0,
    total_bytes BIGINT,
    sha256 {bytes},
    UNIQUE (event_id, sensor)
);
CREATE INDEX waveforms_wanted ON waveforms (feeder, sensor) WHERE state = 'wanted';
CREATE TABLE waveform_pieces (
    waveform_id BIGINT NOT NULL REFERENCES waveforms (id) ON DELETE CASCADE,
    start BIGINT NOT NULL,
    data {bytes} NOT NULL,
    PRIMARY KEY (waveform_id, start)
);

-- Who may use the console. A secret is a browser's session, or with no end a program's token.
CREATE TABLE operators (
    name TEXT PRIMARY KEY,
    password_hash TEXT NOT NULL,
    read_only INTEGER NOT NULL
);
CREATE TABLE secrets (
    sha256 {bytes} PRIMARY KEY,
    operator TEXT NOT NULL REFERENCES operators (name) ON DELETE CASCADE,
    expires_ns BIGINT
);

-- What has been committed but not yet taken by the broker or the webhook.
CREATE TABLE announcements (
    id {id},
    channel TEXT NOT NULL,
    feeder TEXT NOT NULL,
    subject TEXT NOT NULL,
    created_ns BIGINT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX announcements_by_channel ON announcements (channel, id)
"""

# An event's category, the operator's where there is a label. Release 0.1.0 labels and locates
# without setting the column, which its time then shows, and the category follows from the kind.
# It is part of an addition, and only this very text uses the indexes.
CATEGORY = (
    "(CASE WHEN category_ns = coalesce(labelled_ns, located_ns) THEN category"
    " WHEN kind = 'permanent_fault' THEN 'short_circuit' WHEN kind = 'unknown' THEN 'other'"
    " ELSE kind END)"
)

_SEQUENCES_AND_PLACES = f"""
-- `whole_description` is empty unless the feeder has keys that `description` may not hold.
ALTER TABLE feeders ADD COLUMN whole_description TEXT NOT NULL DEFAULT '';
ALTER TABLE feeders ADD COLUMN learnt_with_model {{bytes}};

-- 1 for a report of a later step of its event, such as the reclose. It takes no part in locating.
ALTER TABLE reports ADD COLUMN of_step INTEGER NOT NULL DEFAULT 0;

-- `end_message` is the end's highest revision. All three are NULL as release 0.1.0 stores an end.
ALTER TABLE ends ADD COLUMN end_revision BIGINT;
ALTER TABLE ends ADD COLUMN end_message {{bytes}};
ALTER TABLE ends ADD COLUMN last_step_ns BIGINT;
CREATE INDEX ends_by_last_step ON ends (feeder, last_step_ns, onset_ns)
    WHERE last_step_ns IS NOT NULL;

-- `due_ns` is when to ask next, and NULL once the sensor has answered or is given up.
CREATE TABLE excerpts (
    event_id BIGINT NOT NULL,
    feeder TEXT NOT NULL,
    sensor TEXT NOT NULL,
    delivery_id {{bytes}} NOT NULL,
    instant_ns BIGINT NOT NULL,
    due_ns BIGINT,
    rounds INTEGER NOT NULL DEFAULT 0,
    message {{bytes}},
    PRIMARY KEY (event_id, sensor),
    UNIQUE (feeder, sensor, delivery_id),
    FOREIGN KEY (feeder, sensor, delivery_id) REFERENCES reports ON DELETE CASCADE
);
CREATE INDEX excerpts_by_due ON excerpts (due_ns) WHERE due_ns IS NOT NULL;
CREATE INDEX excerpts_unanswered ON excerpts (feeder, sensor, instant_ns) WHERE message IS NULL;

-- `confirmed_m` is a label's distance. `category_ns` is when it and `category` were set.
ALTER TABLE events ADD COLUMN category TEXT;
ALTER TABLE events ADD COLUMN confirmed_m DOUBLE PRECISION;
ALTER TABLE events ADD COLUMN category_ns BIGINT;
ALTER TABLE events ADD COLUMN outcome TEXT;
CREATE INDEX events_by_category ON events
    ({CATEGORY}, onset_ns, id, feeder, kind, place, phases, confidence, peak_a, labelled_ns);
CREATE INDEX events_by_category_here ON events (feeder, place, {CATEGORY}, onset_ns);
CREATE INDEX events_by_outcome ON events
    (outcome, onset_ns, id, feeder, kind, place, phases, confidence, peak_a, labelled_ns)
    WHERE outcome IS NOT NULL;
CREATE INDEX events_confirmed ON events (feeder, labelled_ns) WHERE labelled_ns IS NOT NULL;

-- The notice that raised each broken conductor's alarm, until one has cleared it.
CREATE TABLE raised_alarms (
    event_id BIGINT PRIMARY KEY,
    feeder TEXT NOT NULL,
    notice TEXT NOT NULL
)
"""

MIGRATIONS = (_FIRST,)
_LIFE_OF_ALARMS = """
-- `unwatched_ns` is when the locator gave up a finding whose gateway no longer watches it.
-- `notices` counts those that were sent on its alarm, or on a gateway's `offline` alarm.
ALTER TABLE findings ADD COLUMN unwatched_ns BIGINT;
ALTER TABLE findings ADD COLUMN notices INTEGER NOT NULL DEFAULT 0;

-- `silent_ns` is when its heartbeats were missed. Like `revoked_ns`, it counts while it is later
-- than `seen_ns`.
ALTER TABLE gateways ADD COLUMN silent_ns BIGINT;
ALTER TABLE gateways ADD COLUMN revoked_ns BIGINT;
ALTER TABLE gateways ADD COLUMN notices INTEGER NOT NULL DEFAULT 0;
ALTER TABLE feeders ADD COLUMN retired_ns BIGINT
"""

ADDITIONS = (_SEQUENCES_AND_PLACES, _LIFE_OF_ALARMS)


def migrate(
    database: Database, migrations: Sequence[str] = MIGRATIONS, additions: Sequence[str] = ADDITIONS
) -> None:
    """Bring the schema up to date in one transaction, so that a kill leaves the old one whole."""
    with database.writing() as sql:
        sql.lock_schema()
        found = _apply(sql, "migrations", migrations, database.column_types)
        if found > len(migrations):
            raise SchemaError(
                f"{database.name}: its schema is version {found}, and this release knows"
                f" versions up to {len(migrations)}; upgrade wavegate"
            )
        _apply(sql, "additions", additions, database.column_types)


def _apply(sql: Sql, ledger: str, scripts: Sequence[str], column_types: Mapping[str, str]) -> int:
    """Run the scripts that a ledger table does not list, and return the version that it had."""
    sql.execute(
        f"CREATE TABLE IF NOT EXISTS {ledger}"
        " (version INTEGER PRIMARY KEY, applied_ns BIGINT NOT NULL)"
    )
    found: int = sql.value(f"SELECT max(version) FROM {ledger}") or 0
    for version, script in enumerate(scripts[found:], start=found + 1):
        for statement in script.format_map(column_types).split(";\n"):
            sql.execute(statement)
        sql.execute(f"INSERT INTO {ledger} VALUES (?, ?)", version, time.time_ns())
    return found
