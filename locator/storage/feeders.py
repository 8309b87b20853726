"""Each feeder's description, for any locator's console, and what has been learnt of it.

Release 0.1.0 refuses a description with a key that it does not know, and learnt state that is not
its own. So its columns keep what it can read, and the rest goes into columns beside them.
"""

from collections.abc import Iterable
from typing import Any

import msgspec

from locator.feeder.model import Feeder
from locator.storage.database import Sql

_RELEASED_VALUES = "name frequency_hz voltage_kv source accuracy pole_spacing_m"
_RELEASED_TABLES = {
    "sensor": "id bus line distance_m",
    "line": "from to r_ohm x_ohm r0_ohm x0_ohm c_nf c0_nf phases length_m",
    "load": "bus kw kvar phases connection",
    "capacitor": "bus kvar phases connection",
    "regulator": "from to ratio phases r_ohm x_ohm",
    "transformer": "from to from_kv to_kv kva x_percent r_percent vector_group phases",
    "bus": "id x y",
}


def describe_feeders(sql: Sql, feeders: Iterable[Feeder]) -> None:
    """Record the feeders and their gateways."""
    for feeder in sorted(feeders, key=lambda f: f.name):  # one order of locks for all locators
        released, whole = _as_released(feeder), msgspec.json.encode(feeder).decode()
        changed = sql.execute(
            "INSERT INTO feeders (name, description, whole_description) VALUES (?, ?, ?)"
            " ON CONFLICT (name) DO UPDATE SET description = excluded.description,"
            " whole_description = excluded.whole_description, retired_ns = NULL"
            " WHERE feeders.retired_ns IS NOT NULL OR feeders.description <> excluded.description"
            " OR feeders.whole_description <> excluded.whole_description",
            *(feeder.name, released, "" if whole == released else whole),
        )
        if changed:
            _list_gateways(sql, feeder)


def retire_feeder(sql: Sql, name: str, now_ns: int) -> bool:
    """Its gateways and open alarms go, and its history stays. False if there is no such feeder."""
    sql.execute("DELETE FROM gateways WHERE feeder = ?", name)
    sql.execute(
        "UPDATE findings SET unwatched_ns = ? WHERE feeder = ? AND final = 0"
        " AND unwatched_ns IS NULL",
        *(now_ns, name),
    )
    return bool(sql.execute("UPDATE feeders SET retired_ns = ? WHERE name = ?", now_ns, name))


def is_served(sql: Sql, name: str) -> bool:
    return bool(sql.value("SELECT owner FROM feeders WHERE name = ?", name))


def described_feeder(sql: Sql, name: str) -> Feeder | None:
    row = sql.row("SELECT description, whole_description FROM feeders WHERE name = ?", name)
    if row is None:
        return None
    released, whole = row
    feeder = msgspec.json.decode(whole or released, type=Feeder)
    is_outdated = whole and _as_released(feeder) != released  # 0.1.0 has since read another file
    return msgspec.json.decode(released, type=Feeder) if is_outdated else feeder


def learnt_state(sql: Sql, feeder: Feeder) -> bytes | None:
    query = f"SELECT {_learnt_column(feeder)} FROM feeders WHERE name = ?"
    state: bytes | None = sql.value(query, feeder.name)
    return state


def save_learnt_state(sql: Sql, feeder: Feeder, state: bytes) -> None:
    query = f"UPDATE feeders SET {_learnt_column(feeder)} = ? WHERE name = ?"
    sql.execute(query, state, feeder.name)


def _learnt_column(feeder: Feeder) -> str:
    return "learnt_with_model" if feeder.branches else "learnt"


def _as_released(feeder: Feeder) -> str:
    """The feeder with its switches as usual, in the keys of release 0.1.0."""
    described = _only(msgspec.to_builtins(feeder), " ".join([_RELEASED_VALUES, *_RELEASED_TABLES]))
    for table in _RELEASED_TABLES.keys() & described.keys():
        in_use = (row for row in described[table] if row.get("switch") != "open")
        described[table] = [_only(row, _RELEASED_TABLES[table]) for row in in_use]
    return msgspec.json.encode(described).decode()


def _only(table: dict[str, Any], keys: str) -> dict[str, Any]:
    known = keys.split()
    return {key: value for key, value in table.items() if key in known}


def _list_gateways(sql: Sql, feeder: Feeder) -> None:
    sensors = {sensor.id for sensor in feeder.sensors}
    listed = {s for (s,) in sql.rows("SELECT sensor FROM gateways WHERE feeder = ?", feeder.name)}
    sql.execute_many(
        "DELETE FROM gateways WHERE feeder = ? AND sensor = ?",
        [(feeder.name, sensor) for sensor in listed - sensors],
    )
    sql.execute_many(
        "INSERT INTO gateways (feeder, sensor) VALUES (?, ?)",
        [(feeder.name, sensor) for sensor in sensors - listed],
    )
