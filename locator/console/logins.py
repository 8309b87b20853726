"""Passwords, sessions and tokens. They live in the database, so every locator honours them."""

import hashlib
import hmac
import secrets
import threading
import time
import unicodedata

from locator.storage import operators
from locator.storage.database import Database, Sql
from locator.storage.operators import Operator
from waveform.errors import WavegateError
from waveform.protocol.topics import require_name
from waveform.runtime.pacing import TokenBucket
from waveform.timebase import to_ns

SESSION_S = 7 * 86_400  # trades logging in again against the life of a stolen cookie
# The least resists guessing at the limited rate, and the most fits any passphrase.
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 256

_COST = (2**14, 8, 5)  # scrypt's N, r and p: 16 MB for each attempt
_FREE_ATTEMPTS, _ATTEMPT_EVERY_S = 10, 30  # allows for typing errors, and makes guessing slow
_MOST_RATE_LIMITERS = 10_000  # bounds the memory that attempts under many names can take


class TooManyAttemptsError(WavegateError):
    pass


class Logins:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._attempts: dict[tuple[str, str], TokenBucket] = {}
        self._one_at_a_time = threading.Lock()  # guessing can then take one core at most

    def add(self, operator: Operator, password: str) -> None:
        try:
            require_name("operator", operator.name)
        except ValueError as error:
            raise WavegateError(str(error)) from error
        password_hash = _new_hash(password)
        with self._database.writing() as sql:
            if not operators.add_operator(sql, operator, password_hash):
                raise WavegateError(f"there is already an operator {operator.name!r}")

    def remove(self, name: str) -> None:
        with self._database.writing() as sql:
            _require(sql, name)
            operators.remove_operator(sql, name)

    def change_password(self, name: str, password: str) -> None:
        password_hash = _new_hash(password)
        with self._database.writing() as sql:
            _require(sql, name)
            operators.set_password_hash(sql, name, password_hash)

    def new_token(self, name: str) -> str:
        """For a program. It replaces the operator's earlier one."""
        token = secrets.token_urlsafe(32)
        with self._database.writing() as sql:
            _require(sql, name)
            operators.replace_token(sql, name, _digest(token))
        return token

    def everyone(self) -> list[Operator]:
        with self._database.reading() as sql:
            return operators.all_operators(sql)

    def log_in(self, name: str, password: str, address: str) -> str | None:
        """A new session's secret, or None for a wrong name or password."""
        with self._database.reading() as sql:
            stored = operators.password_hash_of(sql, name)
        with self._one_at_a_time:
            self._count_attempt(name, address)
            # An unknown name takes as long as a known one.
            if not _matches(password, stored or _hash_form(_COST, b"", b"")):
                return None
            del self._attempts[name, address]
        secret = secrets.token_urlsafe(32)
        with self._database.writing() as sql:
            operators.add_session(sql, name, _digest(secret), to_ns(SESSION_S))
        return secret

    def log_out(self, secret: str) -> None:
        with self._database.writing() as sql:
            operators.end_session(sql, _digest(secret))

    def holder_of(self, secret: str) -> Operator | None:
        with self._database.reading() as sql:
            return operators.holder_of(sql, _digest(secret))

    def _count_attempt(self, name: str, address: str) -> None:
        """Counted by name and address together, so that a stranger cannot lock an operator out."""
        if len(self._attempts) >= _MOST_RATE_LIMITERS:
            del self._attempts[next(iter(self._attempts))]
        fresh = TokenBucket(_FREE_ATTEMPTS, 1 / _ATTEMPT_EVERY_S)
        if not self._attempts.setdefault((name, address), fresh).take(time.monotonic()):
            raise TooManyAttemptsError(f"Too many attempts. Wait {_ATTEMPT_EVERY_S} seconds.")


def _require(sql: Sql, name: str) -> None:
    if not name.isprintable() or operators.password_hash_of(sql, name) is None:
        raise WavegateError(f"there is no operator {name!r}")


def _new_hash(password: str) -> str:
    if not (SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD and password.isprintable()):
        raise WavegateError(
            f"a password must be {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} printable characters"
        )
    salt = secrets.token_bytes(16)
    return _hash_form(_COST, salt, _scrypt(password, salt, *_COST))


def _matches(password: str, stored: str) -> bool:
    _, n, r, p, salt, key = stored.split("$")
    attempt = _scrypt(password, bytes.fromhex(salt), int(n), int(r), int(p))
    return hmac.compare_digest(attempt, bytes.fromhex(key))


def _hash_form(cost: tuple[int, int, int], salt: bytes, key: bytes) -> str:
    return "$".join(["scrypt", *map(str, cost), salt.hex(), key.hex()])


def _scrypt(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    # Keyboards differ in how they spell an accented letter.
    return hashlib.scrypt(
        unicodedata.normalize("NFKC", password).encode(), salt=salt, n=n, r=r, p=p
    )


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
