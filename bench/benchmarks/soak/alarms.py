"""The alarms that reached the outboxes, set against the notices that the locator committed."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from locator.storage.database import Database
from waveform.protocol.alarms import LastingFinding, is_alarm, precedence, saw_end
from waveform.protocol.messages import Delivery, decode_uplink
from waveform.protocol.topics import GatewayId

# By the states' letters: an alarm is raised and changed until it ends. One whose end was not seen
# may be raised again, or turn out to have cleared.
_LETTERS = {"raised": "r", "changed": "x", "cleared": "c", "end_not_seen": "n"}
_LIFE = re.compile(r"n?(rx*n)*(rx*)?c?")
_LEDGER = (
    "CREATE TABLE notice_ledger (body TEXT)",
    "CREATE TRIGGER keep_notices AFTER INSERT ON announcements WHEN NEW.subject = 'alarms'"
    " BEGIN INSERT INTO notice_ledger VALUES (NEW.body); END",
)


class AlarmAudit(NamedTuple):
    alarms: int
    raised: int  # while they lasted
    end_not_seen: int
    wrong: int


class _Notice(msgspec.Struct):
    id: str
    state: str


def start_notice_ledger(database: Database) -> None:
    with database.writing() as sql:
        for statement in _LEDGER:
            sql.execute(statement)


def read_notice_ledger(database: Database) -> list[str]:
    with database.reading() as sql:
        return [body for (body,) in sql.rows("SELECT body FROM notice_ledger ORDER BY rowid")]


def is_a_life(states: Iterable[str]) -> bool:
    return bool(_LIFE.fullmatch("".join(_LETTERS[state] for state in states)))


def audit_alarms(entered: dict[GatewayId, list[bytes]], notices: Iterable[str]) -> AlarmAudit:
    """The line must have been healthy for a while, so that no alarm is rightly active."""
    versions: dict[str, list[LastingFinding]] = defaultdict(list)
    for gateway, messages in entered.items():
        for message in map(decode_uplink, messages):
            if isinstance(message, Delivery) and isinstance(message.finding, LastingFinding):
                versions[f"{gateway.login}:{message.finding.key}"].append(message.finding)
    states = defaultdict(list)
    for notice in (msgspec.json.decode(body, type=_Notice) for body in notices):
        states[notice.id].append(notice.state)
    last = {key: max(each, key=precedence) for key, each in versions.items()}
    ends = {
        key: "cleared" if saw_end(f) else "end_not_seen" for key, f in last.items() if is_alarm(f)
    }
    right = sum(is_a_life(states[key]) and states[key][-1:] == [end] for key, end in ends.items())
    raised = sum("raised" in states[key] for key in ends)
    return AlarmAudit(len(ends), raised, [*ends.values()].count("end_not_seen"), len(ends) - right)
