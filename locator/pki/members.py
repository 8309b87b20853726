"""The kinds of client, and the ACL that holds each to its own topics."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Self

from waveform.errors import WavegateError
from waveform.protocol.topics import ROOT, GatewayId, level, require_name, short_login

Role = Literal["gateway", "locator", "reader", "authority"]

_HEAD = f"""\
# Written by `wavegate fleet` at each change, so edits are lost.

# Every gateway: %u is the name in its certificate.
pattern write {ROOT}/+/%u/up
pattern read {ROOT}/+/%u/down
"""
_RIGHTS: dict[Role, tuple[str, ...]] = {
    "gateway": (),
    "locator": (
        f"read {ROOT}/+/+/up",
        f"write {ROOT}/+/+/down",
        f"write {ROOT}/+/events",
        f"write {ROOT}/+/alarms",
    ),
    "reader": (f"read {ROOT}/+/events", f"read {ROOT}/+/alarms"),
    "authority": (f"read {ROOT}/+/+/up", f"write {ROOT}/+/+/down"),
}
# The revocation list stops new connections; this silences one that is already open.
_REVOKED: tuple[str, ...] = ("deny #",)


class Member(NamedTuple):
    role: Role
    name: str  # a gateway's is its sensor's id
    feeder: str | None = None

    @classmethod
    def checked(cls, role: Role, name: str, feeder: str | None = None) -> Self:
        try:
            require_name("sensor" if role == "gateway" else role, name)
            if feeder is not None:
                require_name("feeder", feeder)
        except ValueError as error:
            raise WavegateError(str(error)) from error
        return cls(role, name, feeder)

    @property
    def login(self) -> str:
        """A name's own colon or at sign is encoded, so no role can pass for another."""
        if self.feeder is not None:
            return GatewayId(self.feeder, self.name).login
        return short_login(f"{self.role}@{level(self.name)}")

    def __str__(self) -> str:
        return f"{self.role} {self.name}" + (f" of feeder {self.feeder}" if self.feeder else "")


AUTHORITY = Member("authority", "fleet")  # which renews certificates, and is never enrolled


def access_list(enrolled: Iterable[Member], revoked: Iterable[Member]) -> str:
    rights = {member.login: _REVOKED for member in revoked}
    rights |= {member.login: _RIGHTS[member.role] for member in (*enrolled, AUTHORITY)}
    return _HEAD + "".join(
        f"\nuser {login}\n" + "".join(f"topic {rule}\n" for rule in rules)
        for login, rules in sorted(rights.items())
        if rules
    )
