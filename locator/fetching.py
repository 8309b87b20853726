"""Asks gateways for the next piece of each wanted waveform, and again if none comes."""

import time
from typing import NamedTuple

from locator.lease import Lease
from locator.storage import waveforms
from waveform.messages import WaveformRequest, encode
from waveform.mqtt import MqttLink

# The patience doubles, so a link that is slower than we thought is not buried in repeats.
_FIRST_PATIENCE_S = 2.0
_LONGEST_PATIENCE_S = 60.0


class _Asked(NamedTuple):
    at_s: float
    patience_s: float


class Fetcher:
    def __init__(self, lease: Lease, link: MqttLink) -> None:
        self._lease = lease
        self._link = link
        self._asked: dict[waveforms.Transfer, _Asked] = {}  # one that has moved on is a new key

    def request_pieces(self) -> None:
        with self._lease.database.reading() as sql:
            wanted = waveforms.wanted_transfers(sql, self._lease.token)
        self._asked = {t: self._asked[t] for t in wanted if t in self._asked}
        now_s = time.monotonic()
        for transfer in wanted:
            asked = self._asked.get(transfer)
            if asked and now_s - asked.at_s < asked.patience_s:
                continue
            request = WaveformRequest(transfer.onset_ns, transfer.received_bytes)
            if self._link.publish(transfer.gateway.downlink_topic, encode(request)):
                patience_s = 2 * asked.patience_s if asked else _FIRST_PATIENCE_S
                self._asked[transfer] = _Asked(now_s, min(patience_s, _LONGEST_PATIENCE_S))
