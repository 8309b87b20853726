"""A release's trial: the gateway must stay up on it, and do all that it did before."""

import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from gateway.state import GatewayStatus, read_crash, read_status
from gateway.updates.errors import ReleaseError, UpdateError
from gateway.updates.formats import Release
from gateway.updates.launcher import read_board
from gateway.updates.settings import UpdateSite
from gateway.updates.slots import Launch, Slot, last_launch, live_launch, stop_unless_in
from waveform.errors import InputError, WavegateError

_MAX_STARTS = 3  # allows a restart from some other cause, but not a crash loop


class OutageError(WavegateError):
    """A trial lacked only what an outage of the link or of GPS would take from any release."""


class _Demand(NamedTuple):
    is_met: Callable[[GatewayStatus], bool]
    otherwise: str


_DEMANDS = {
    "samples": _Demand(lambda s: s.heartbeat.measuring, "no samples arrived"),
    "clock": _Demand(lambda s: s.heartbeat.clock.state == "locked", "the clock did not lock"),
    "model": _Demand(lambda s: s.model_loaded, "its model did not load"),
    "outbox": _Demand(lambda s: s.outbox_durable, "the outbox could not be written"),
    "broker": _Demand(lambda s: s.connected, "it did not reach the broker"),
    "locator": _Demand(
        lambda s: s.heard_locator or not s.heartbeat.backlog, "no locator took its findings"
    ),
}
_EXTERNAL = "clock", "broker", "locator"


def status_of(state: Path) -> GatewayStatus | None:
    try:
        return read_status(state)
    except InputError:
        return None


def demands_on(release: Release, before: GatewayStatus | None) -> set[str]:
    """Only what held before: a gateway with a dead receiver must still be able to take a fix."""
    held = {name for name, demand in _DEMANDS.items() if before and demand.is_met(before)}
    return held | {"model"} if release.model else held


def outage_in(status: GatewayStatus | None, demands: Collection[str]) -> str | None:
    """Which of these demands the link or GPS keeps a running gateway from meeting."""
    return _unmet(status, set(demands).intersection(_EXTERNAL)) if status else None


def _unmet(status: GatewayStatus, names: Collection[str]) -> str | None:
    demands = (demand for name, demand in _DEMANDS.items() if name in names)
    return " and ".join(demand.otherwise for demand in demands if not demand.is_met(status)) or None


class ReleaseTrial:
    def __init__(self, site: UpdateSite, slot: Slot, demands: Collection[str]) -> None:
        self._site = site
        self._slot = slot
        self._release = slot.contents().release
        self._demands = demands
        self._earlier = last_launch(site.state)
        self._starts: set[Launch] = set()

    def watch(self) -> None:
        """Return once it is proven. The slot must be on trial, so that the launcher picks it."""
        settings, state = self._site.settings, self._site.state
        deadline_s = time.monotonic() + settings.trial_s
        while True:
            stop_unless_in(state, self._slot)
            self._count_starts()
            launch = live_launch(state)
            shortfall = self._shortfall(launch) if launch in self._starts else "it did not run"
            if shortfall is None:
                return
            if time.monotonic() > deadline_s:
                break
            time.sleep(min(1.0, settings.healthy_s / 10))
        if not self._starts:
            raise UpdateError("the gateway was not started for its trial; is its service stopped?")
        is_outage = shortfall == outage_in(status_of(state), self._demands)
        reason = f"{shortfall} in a trial of {settings.trial_s:g} s{self._last_crash()}"
        raise OutageError(reason) if is_outage else ReleaseError(reason)

    def _last_crash(self) -> str:
        crash = read_crash(self._site.state)
        is_of_trial = crash and any(crash.pid == start.pid for start in self._starts)
        return f": {crash.error}" if crash and is_of_trial else ""

    def _count_starts(self) -> None:
        launch = last_launch(self._site.state)
        if launch and launch != self._earlier and launch.is_of(self._slot):
            self._starts.add(launch)
        if len(self._starts) > _MAX_STARTS:
            stopped = f"the gateway stopped {_MAX_STARTS} times in its trial"
            raise ReleaseError(stopped + self._last_crash())

    def _shortfall(self, launch: Launch | None) -> str | None:
        status = status_of(self._site.state)
        if launch is None or status is None or status.pid != launch.pid:
            return "it gave no status"
        if status.heartbeat.versions.get("release") != self._release.name:
            return "its software could not be run"
        board = read_board(self._site.state)
        firmware = self._release.firmware
        if firmware and board.files != firmware and "samples" in self._demands:
            raise ReleaseError(f"its firmware was not installed: {board.problem}")
        if lacking := _unmet(status, self._demands):
            return lacking
        up_s = (time.monotonic_ns() - launch.monotonic_ns) / 1e9
        return None if up_s >= self._site.settings.healthy_s else "it did not stay up long enough"
