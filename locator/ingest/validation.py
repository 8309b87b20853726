"""Message validation: anything but a valid message from a known gateway is refused and counted."""

import logging
import math
import re
import time
from collections.abc import Iterable
from typing import NamedTuple

from locator.feeder.model import Feeder
from locator.metrics import Metrics, Refusal
from waveform.errors import MessageError
from waveform.events import Step
from waveform.limits import (
    MAX_EXCERPT_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGES_PER_S,
    MAX_REPORT_BYTES,
)
from waveform.protocol.messages import (
    Delivery,
    Finding,
    NoSamples,
    Uplink,
    WaveformPiece,
    decode_uplink,
)
from waveform.protocol.mqtt import Message
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd, Report
from waveform.runtime.pacing import TokenBucket
from waveform.timebase import NS_PER_S
from waveform.transients.excerpt import Excerpt

_log = logging.getLogger(__name__)

_BURST_S = 2  # messages wait in the inbox while we work, and then come all at once
_LAST_INSTANT_NS = 9 * 10**18  # in 2255, with room to spare in a 64-bit column
_LONGEST_SEQUENCE_S = 1e8  # three years, which still fits that column
_STEP_WORDS = re.compile(r"[a-z_]{1,32} a?b?c?")  # its kind and its phases


class Arrival(NamedTuple):
    sender: GatewayId
    message: Uplink
    payload: bytes


class Validator:
    def __init__(self, feeders: Iterable[Feeder], metrics: Metrics) -> None:
        gateways = (GatewayId(f.name, sensor.id) for f in feeders for sensor in f.sensors)
        self._known = {
            gateway.uplink_topic: (
                gateway,
                TokenBucket(_BURST_S * MAX_MESSAGES_PER_S, MAX_MESSAGES_PER_S),
            )
            for gateway in gateways
        }
        self._metrics = metrics

    def admit(self, messages: Iterable[Message]) -> list[Arrival]:
        now_s = time.monotonic()
        # An empty payload is how MQTT clears a retained message.
        arrivals = (self._admit(message, now_s) for message in messages if message.payload)
        return [arrival for arrival in arrivals if arrival]

    def _admit(self, received: Message, now_s: float) -> Arrival | None:
        topic, payload = received
        if topic not in self._known:
            return self._refuse(topic, "unknown_sender", "the feeder's file has no such sensor")
        sender, rate_limiter = self._known[topic]
        if not rate_limiter.take(now_s):
            return self._refuse(topic, "over_rate", f"over {MAX_MESSAGES_PER_S} a second")
        if len(payload) > MAX_MESSAGE_BYTES:
            return self._refuse(topic, "oversized", f"over {MAX_MESSAGE_BYTES} bytes")
        try:
            message = decode_uplink(payload)
            _require_plausible(message)
        except MessageError as error:
            return self._refuse(topic, "malformed", str(error))
        if len(payload) > MAX_REPORT_BYTES and isinstance(getattr(message, "finding", 0), Report):
            return self._refuse(topic, "oversized", f"a report of over {MAX_REPORT_BYTES} bytes")
        if len(payload) > MAX_EXCERPT_BYTES and isinstance(message, Excerpt):
            return self._refuse(topic, "oversized", f"an excerpt of over {MAX_EXCERPT_BYTES} bytes")
        return Arrival(sender, message, payload)

    def _refuse(self, topic: str, reason: Refusal, cause: str) -> Arrival | None:
        self._metrics.refused.labels(reason).inc()
        _log.warning("refused a message on %s: %s", topic, cause)
        return None


def _require_plausible(message: Uplink) -> None:
    """Refuse values that decode, but that no gateway could have measured."""
    match message:
        case Delivery(finding=finding):
            _require_plausible_finding(finding)
        case NoSamples(instant_ns=instant_ns) | WaveformPiece(onset_ns=instant_ns):
            _require_instant(instant_ns)
        case Excerpt(instant_ns=instant_ns, start_ns=start_ns):
            _require_instant(instant_ns)
            if abs(instant_ns - start_ns) > NS_PER_S:
                raise MessageError("an excerpt that starts far from its instant")


def _require_plausible_finding(finding: Finding) -> None:
    if not isinstance(finding, Report | EventEnd):
        _require_instant(finding.time_ns)
        _require_instant(getattr(finding, "cleared_ns", None) or 0)
        return
    _require_instant(finding.onset_ns)
    if not 0 <= (finding.duration_s or 0) < math.inf:
        raise MessageError(f"a duration of {finding.duration_s} s")
    if isinstance(finding, Report) and not 0 <= finding.confidence <= 1:
        raise MessageError(f"a confidence of {finding.confidence}")
    for step in finding.steps:
        _require_plausible_step(step)


def _require_plausible_step(step: Step) -> None:
    if not abs(step.after_s) <= _LONGEST_SEQUENCE_S:
        raise MessageError(f"a step after {step.after_s} s")
    if not _STEP_WORDS.fullmatch(f"{step.kind} {step.phases}"):
        raise MessageError("a step with an impossible kind or phases")


def _require_instant(instant_ns: int) -> None:
    if abs(instant_ns) > _LAST_INSTANT_NS:
        raise MessageError(f"a time of {instant_ns} ns")
