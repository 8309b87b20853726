from bench.benchmarks.soak.audit import SoakAudit, audit
from bench.benchmarks.soak.trial import soak
from tests.support.locator import ONSET_NS, report
from waveform.protocol.messages import Delivery, encode


def test_a_short_soak_loses_nothing_and_stores_nothing_twice(tmp_path):
    outcome = soak(tmp_path, kills=6, events=24, seed=1)
    assert outcome.kills == {"gateway": 2, "broker": 2, "locator": 2}
    assert outcome.audit.reports >= outcome.events >= 24
    assert outcome.audit == SoakAudit(
        outcome.audit.reports, lost=0, stored_twice=0, never_in_outbox=0
    )
    assert outcome.events_stored_twice == 0


def test_the_audit_sees_each_kind_of_failure():
    def message(number, identity=bytes(16)):
        return encode(Delivery(identity, report("head", ONSET_NS + number * 10**9)))

    entered = [message(1), message(2), message(3)]
    stored = [message(1), message(2), message(2, identity=b"\1" * 16), message(4)]
    assert audit(entered, stored) == SoakAudit(reports=3, lost=1, stored_twice=1, never_in_outbox=1)
