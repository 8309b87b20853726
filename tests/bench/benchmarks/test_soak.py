import json

from bench.benchmarks.soak.alarms import audit_alarms
from bench.benchmarks.soak.audit import SoakAudit, audit
from bench.benchmarks.soak.trial import soak
from tests.support.locator import ONSET_NS, report
from waveform.protocol.findings import VoltageEvent
from waveform.protocol.messages import Delivery, encode
from waveform.protocol.topics import GatewayId


def test_a_short_soak_loses_nothing_and_stores_nothing_twice(tmp_path):
    outcome = soak(tmp_path, kills=6, events=70, seed=1)
    assert outcome.kills == {"gateway": 2, "broker": 2, "locator": 2}
    assert outcome.audit.reports >= outcome.events >= 70
    assert outcome.audit == SoakAudit(
        outcome.audit.reports, lost=0, stored_twice=0, never_in_outbox=0
    )
    assert outcome.events_stored_twice == 0
    assert outcome.alarms.alarms > outcome.alarms.wrong == 0


def test_the_audit_sees_each_kind_of_failure():
    def message(number, identity=bytes(16)):
        return encode(Delivery(identity, report("head", ONSET_NS + number * 10**9)))

    entered = [message(1), message(2), message(3)]
    stored = [message(1), message(2), message(2, identity=b"\1" * 16), message(4)]
    assert audit(entered, stored) == SoakAudit(reports=3, lost=1, stored_twice=1, never_in_outbox=1)


def test_the_alarms_audit_sees_one_that_is_missing_or_still_active_or_out_of_order():
    head, ended = GatewayId("north", "head"), VoltageEvent(1, "interruption", 5.0, 0.0, "abc")

    def wrong(*states):
        notices = [json.dumps({"id": "north:head:sag:1", "state": state}) for state in states]
        return audit_alarms({head: [encode(Delivery(bytes(16), ended))]}, notices).wrong

    assert wrong("raised", "changed", "end_not_seen", "cleared") == wrong("cleared") == 0
    assert wrong() == wrong("raised") == wrong("cleared", "raised", "cleared") == 1
