"""How the canaries fare on a release, by their heartbeats, and whether it may go to all."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.updates.formats import Plan
from waveform.protocol.health import Rollout
from waveform.protocol.topics import GatewayId


class Canary(NamedTuple):
    gateway: str  # FEEDER/SENSOR
    state: str  # on the candidate: a rollout's state, or `unheard`
    reason: str | None = None


def canaries_on_candidate(plan: Plan, rollouts: Mapping[GatewayId, Rollout | None]) -> list[Canary]:
    """Empty without a candidate. A heartbeat from before it was offered says nothing of it."""
    return [
        Canary("/".join(gateway), rollout.state, rollout.reason)
        if rollout and rollout.offered == plan.candidate
        else Canary("/".join(gateway), "unheard")
        for gateway, rollout in rollouts.items()
        if plan.candidate and plan.is_canary(gateway)
    ]


def objection(canaries: list[Canary]) -> str | None:
    """Why the candidate should not be promoted."""
    failed = [canary for canary in canaries if canary.state == "rolled_back"]
    if not failed:
        return None
    count = f"{len(failed)} of {len(canaries)} canaries"
    return f"it was rolled back on {count}, such as {failed[0].gateway}: {failed[0].reason}"
