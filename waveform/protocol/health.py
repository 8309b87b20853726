"""A gateway's health messages. The broker retains the latest heartbeat or offline notice."""

from typing import Literal

import msgspec

from waveform.timebase import ClockQuality

RolloutState = Literal["current", "pending", "trial", "rolled_back", "blocked"]


class Rollout(msgspec.Struct, frozen=True):
    """Where a gateway stands with remote updates. docs/updates.md explains the states."""

    state: RolloutState
    release: str  # the one that runs
    offered: str  # the one that the repository last had for this gateway
    canary: bool = False
    reason: str | None = None  # why it is rolled back or blocked
    checked_ns: int | None = None  # when the repository last verified


class Heartbeat(msgspec.Struct, frozen=True, tag="heartbeat"):
    """Counts run from the start of the process."""

    sent_ns: int
    versions: dict[str, str]  # by part: software, model, configuration, firmware
    clock: ClockQuality
    gaps: int
    backlog: int  # findings that the locator has not yet acknowledged
    disk_free_bytes: int
    temperature_c: float | None
    problems: tuple[str, ...] = ()  # sentences for an operator
    interval_s: float = 60.0  # the next one is due within this time
    uptime_s: float = 0.0
    measuring: bool = True  # samples are arriving
    counts: dict[str, int] = {}  # listed in docs/protocol.md; a count of zero is left out
    rollout: Rollout | None = None  # None without remote updates


class Offline(msgspec.Struct, frozen=True, tag="offline"):
    """The last will, which the broker sends for a dead link; or a gateway's own goodbye."""

    orderly: bool = False
    revoked: bool = False  # said in its name by the fleet's authority
