"""The fleet's status, from the gateways' heartbeats: links, versions and roll-outs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from locator.storage.gateways import GatewayState
from waveform.protocol.health import Heartbeat
from waveform.protocol.topics import GatewayId

Link = Literal["online", "silent", "offline", "revoked", "never_heard"]

_NOT_COMPARED = ("configuration",)  # each gateway has its own


class GatewayStatus(NamedTuple):
    id: GatewayId
    link: Link
    seen_ns: int | None
    heartbeat: Heartbeat | None

    @property
    def needs_attention(self) -> bool:
        beat = self.heartbeat
        if self.link != "online" or beat is None:
            return True
        if beat.rollout and beat.rollout.state in ("rolled_back", "blocked"):
            return True
        return bool(beat.problems) or not beat.measuring or beat.clock.state != "locked"


def assess(state: GatewayState, now_ns: int) -> GatewayStatus:
    """`silent`: the broker has not said that it is gone, but its heartbeats have stopped."""
    link: Link = "never_heard" if state.online is None else "online" if state.online else "offline"
    if link == "online" and (state.is_lost or state.is_overdue(now_ns)):
        link = "silent"
    if state.is_revoked:
        link = "revoked"
    return GatewayStatus(state.gateway, link, state.seen_ns, state.heartbeat)


def versions_in_use(gateways: Iterable[GatewayStatus]) -> dict[str, Counter[str]]:
    """For each part, such as `software`, how many gateways run each version."""
    versions: dict[str, Counter[str]] = defaultdict(Counter)
    for gateway in gateways:
        for part, version in (gateway.heartbeat.versions if gateway.heartbeat else {}).items():
            if part not in _NOT_COMPARED:
                versions[part][version] += 1
    return dict(versions)


def rollouts(gateways: Iterable[GatewayStatus]) -> dict[str, Counter[str]]:
    """For each release on offer, how many of the gateways that it is for are in each state."""
    states: dict[str, Counter[str]] = defaultdict(Counter)
    for gateway in gateways:
        if rollout := gateway.heartbeat and gateway.heartbeat.rollout:
            states[rollout.offered][rollout.state] += 1
    return dict(sorted(states.items(), key=lambda entry: entry[1].keys() == {"current"}))
