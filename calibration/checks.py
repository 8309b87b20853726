"""The result of checking one thing about an installation."""

from typing import Literal

import msgspec


class Check(msgspec.Struct, frozen=True):
    name: str
    state: Literal["ok", "fault", "unsure"]
    finding: str
    remedy: str = ""
