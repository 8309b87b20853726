"""The register: where the broker is, and every certificate that the fleet has issued."""

import ipaddress
import re
from datetime import datetime
from pathlib import Path
from typing import Annotated

import msgspec

from locator.pki.members import Member
from waveform.files.documents import read_versioned

REGISTER_VERSION = 1
_HOST_NAME = re.compile(r"(?=.{1,253}\Z)[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")


class Broker(msgspec.Struct, frozen=True):
    hosts: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]  # clients are given the first
    port: int = 8883
    reload_command: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for host in self.hosts:
            if not (is_address(host) or _HOST_NAME.fullmatch(host)):
                raise ValueError(f"{host!r} is neither a host name nor an IP address")


class IssuedCertificate(msgspec.Struct):
    member: Member
    serial: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{1,40}\Z")]
    expires: datetime
    revoked: datetime | None = None


class Register(msgspec.Struct, kw_only=True):
    version: int = REGISTER_VERSION
    broker: Broker
    issues: list[IssuedCertificate] = []

    def issued_to(self, member: Member) -> list[IssuedCertificate]:
        return [issue for issue in self.issues if issue.member == member]

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


class _RegisterHeader(msgspec.Struct):
    version: int


def load_register(path: Path) -> Register:
    return read_versioned(path, Register, _RegisterHeader, REGISTER_VERSION)


def is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return text.isprintable() and " " not in text  # an IPv6 scope may hold anything
