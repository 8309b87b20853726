"""Whether each report is stored exactly once while gateways, broker and locator are killed."""

import tempfile
from pathlib import Path

from bench.benchmarks.soak.trial import soak
from bench.studies.table import StudyTable


def run(*, quick: bool) -> list[StudyTable]:
    kills, events = (9, 60) if quick else (200, 2_000)
    with tempfile.TemporaryDirectory() as folder:
        outcome = soak(Path(folder), kills=kills, events=events, seed=0)
    rows: list[tuple[str | float | None, ...]] = [
        *((f"kills of a {kind}", count, None) for kind, count in sorted(outcome.kills.items())),
        ("events", outcome.events, f"{events} or more"),
        ("events stored twice", outcome.events_stored_twice, "0"),
        ("reports that reached an outbox", outcome.audit.reports, None),
        ("reports lost", outcome.audit.lost, "0"),
        ("reports stored twice", outcome.audit.stored_twice, "0"),
        ("reports stored that were in no outbox", outcome.audit.never_in_outbox, "0"),
        ("alarms that reached an outbox", outcome.alarms.alarms, None),
        ("of those, raised while they lasted", outcome.alarms.raised, None),
        ("of those, with an end not seen", outcome.alarms.end_not_seen, None),
        ("alarms left wrong, or told out of order", outcome.alarms.wrong, "0"),
        ("duration (s)", round(outcome.seconds), None),
    ]
    note = (
        "Two gateways on simulated ADCs, Mosquitto with mutual TLS and no persistence, and a"
        " locator on SQLite, each a process that is ended with SIGKILL. A trigger in each outbox"
        " keeps a ledger of all that enters it. Events count only if they have GPS time. The line"
        " is dead for 8 s in each 40, and a trigger at the locator keeps a ledger of its notices."
    )
    return [StudyTable(f"{kills} kills", ("measure", "figure", "target"), rows, note)]
