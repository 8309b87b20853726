from hypothesis import given
from hypothesis import strategies as st

from locator.ingest.validation import Validator
from locator.metrics import Metrics
from tests.support.locator import delivery, heartbeat, make_feeder, report
from waveform.limits import MAX_MESSAGES_PER_S
from waveform.protocol.messages import encode
from waveform.protocol.mqtt import Message
from waveform.protocol.topics import GatewayId

HEAD, END = GatewayId("north", "head"), GatewayId("north", "end")


def refusals(metrics):
    samples = next(iter(metrics.refused.collect())).samples
    return {s.labels["reason"]: s.value for s in samples if s.name.endswith("total") and s.value}


def test_a_flood_from_one_gateway_leaves_room_for_the_others():
    metrics, beat = Metrics(), encode(heartbeat())
    flood = [Message(HEAD.uplink_topic, beat)] * (5 * MAX_MESSAGES_PER_S)
    admitted = Validator([make_feeder()], metrics).admit([*flood, Message(END.uplink_topic, beat)])
    assert [arrival.sender for arrival in admitted] == [HEAD] * (2 * MAX_MESSAGES_PER_S) + [END]
    assert refusals(metrics) == {"over_rate": 3 * MAX_MESSAGES_PER_S}


@given(st.integers(0, 120), st.binary(min_size=1, max_size=12))
def test_a_damaged_report_is_either_admitted_or_counted(position, damage):
    metrics, payload = Metrics(), bytearray(encode(delivery(report("head"))))
    payload[position : position + len(damage)] = damage
    admitted = Validator([make_feeder()], metrics).admit(
        [Message(HEAD.uplink_topic, bytes(payload))]
    )
    assert len(admitted) + refusals(metrics).get("malformed", 0) == 1
