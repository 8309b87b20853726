import numpy as np
import pytest

from bench.supply import Supply
from gateway.offline import run_to_end
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from tests.support.formulas import START_NS, Wave, in_blocks_of
from waveform.arrays import unpack_floats
from waveform.protocol.findings import SteadySummary
from waveform.protocol.messages import NoSamples
from waveform.report import Report
from waveform.timebase import to_ns


def fed(record, ring_s=60.0):
    pipeline = Pipeline(record.layout, PipelineSettings(ring_s=ring_s))
    findings = [finding for block in record.blocks() for finding in pipeline.feed(block)]
    return pipeline, findings


def test_it_answers_for_a_change_that_was_too_small_to_trigger():
    pipeline, findings = fed(Wave(2.0, snr_db=80).load(0.01, 1.0).record())

    report = pipeline.answer(START_NS + to_ns(1.0))

    assert findings == [] and not report.triggered
    assert abs(report.onset_ns - START_NS - to_ns(1.0)) < 100_000
    assert unpack_floats(report.superimposed_peaks)[3:] == pytest.approx(np.full(3, 2), rel=0.1)


def test_it_waits_for_an_instant_whose_window_is_still_filling():
    pipeline, _ = fed(Wave(1.0).record())

    assert pipeline.answer(START_NS + to_ns(0.95)) is None
    assert not pipeline.answer(START_NS + to_ns(0.95), wait=False).triggered


@pytest.mark.parametrize("instant_s", [-1.0, 1.0, 3_600.0])
def test_it_says_so_when_the_ring_buffer_does_not_hold_the_instant(instant_s):
    pipeline, _ = fed(Wave(8.0).record(), ring_s=6.0)

    assert pipeline.answer(instant_ns := START_NS + to_ns(instant_s)) == NoSamples(instant_ns)


def test_a_report_does_not_depend_on_block_size():
    record = Wave(1.5).fault("c", 0.7, 0.71).record()

    def reports(sizes):
        pipeline = Pipeline(record.layout, PipelineSettings())
        findings, _ = run_to_end(pipeline, in_blocks_of(sizes, record))
        return [finding for finding in findings if isinstance(finding, Report)]

    [whole] = reports([9_600])

    assert reports([1, 77, 640]) == [whole] and whole.phases == "c"


def test_a_fluctuating_supply_raises_nothing():
    supply = Supply(seed=3)
    pipeline = Pipeline(supply.layout, PipelineSettings(voltage_kv=supply.voltage_kv))

    findings, _ = run_to_end(pipeline, supply.blocks(60))

    assert [finding for finding in findings if not isinstance(finding, SteadySummary)] == []
