"""Who may use the console. Of passwords, sessions and tokens only hashes are stored."""

from typing import NamedTuple

from locator.storage.database import Sql


class Operator(NamedTuple):
    name: str
    read_only: bool


def add_operator(sql: Sql, operator: Operator, password_hash: str) -> bool:
    """False if the name is taken."""
    query = "INSERT INTO operators VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
    return bool(sql.execute(query, operator.name, password_hash, int(operator.read_only)))


def remove_operator(sql: Sql, name: str) -> None:
    sql.execute("DELETE FROM operators WHERE name = ?", name)


def all_operators(sql: Sql) -> list[Operator]:
    rows = sql.rows("SELECT name, read_only FROM operators ORDER BY name")
    return [Operator(name, bool(read_only)) for name, read_only in rows]


def password_hash_of(sql: Sql, name: str) -> str | None:
    stored: str | None = sql.value("SELECT password_hash FROM operators WHERE name = ?", name)
    return stored


def set_password_hash(sql: Sql, name: str, password_hash: str) -> None:
    """This also ends the operator's sessions and token."""
    sql.execute("UPDATE operators SET password_hash = ? WHERE name = ?", password_hash, name)
    sql.execute("DELETE FROM secrets WHERE operator = ?", name)


def add_session(sql: Sql, name: str, sha256: bytes, lasts_ns: int) -> None:
    now_ns = sql.now_ns()
    sql.execute("DELETE FROM secrets WHERE expires_ns < ?", now_ns)
    sql.execute("INSERT INTO secrets VALUES (?, ?, ?)", sha256, name, now_ns + lasts_ns)


def end_session(sql: Sql, sha256: bytes) -> None:
    sql.execute("DELETE FROM secrets WHERE sha256 = ?", sha256)


def replace_token(sql: Sql, name: str, sha256: bytes) -> None:
    sql.execute("DELETE FROM secrets WHERE operator = ? AND expires_ns IS NULL", name)
    sql.execute("INSERT INTO secrets VALUES (?, ?, NULL)", sha256, name)


def holder_of(sql: Sql, sha256: bytes) -> Operator | None:
    row = sql.row(
        "SELECT name, read_only FROM secrets JOIN operators ON name = operator"
        " WHERE sha256 = ? AND (expires_ns IS NULL OR expires_ns > ?)",
        *(sha256, sql.now_ns()),
    )
    return Operator(row[0], bool(row[1])) if row else None
