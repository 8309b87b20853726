import numpy as np
from msgspec.structs import replace

from tests.support.locator import report
from waveform.arrays import pack_complexes
from waveform.limits import MAX_REPORT_BYTES
from waveform.protocol.messages import Delivery, encode
from waveform.report import within_limit
from waveform.timebase import ClockQuality
from waveform.transients.modal import ModalPhasors


def sent_bytes(finding):
    return len(encode(Delivery(bytes(16), finding)))


def test_the_longest_report_loses_a_mode_and_no_other_does():
    modes = ModalPhasors(pack_complexes(np.full(21, -1000 + 1j)), 1, 0.001, 0.03, 0.1)
    longest = replace(
        report("head", modal=modes, phases="abc", duration_s=0.1, outcome="cleared_elsewhere"),
        kind="high_impedance_fault",
        clock=ClockQuality("unsynchronised", 10**14),
        clipped=tuple(range(6)),
        saturated=(3, 4, 5),
    )
    reports = [replace(longest, category="x" * letters) for letters in range(21)]
    reports += [replace(each, outcome=None, saturated=()) for each in reports]

    for each in reports:
        assert sent_bytes(within_limit(each)) <= MAX_REPORT_BYTES
        assert (within_limit(each) == each) == (sent_bytes(each) <= MAX_REPORT_BYTES)
    assert {len(within_limit(each).modal.poles()) for each in reports} == {2, 3}
