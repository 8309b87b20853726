from dataclasses import replace

import numpy as np
import pytest

from bench.studies.trials.formulas import START_NS, Formula, bollen_phasors
from gateway.offline import run_to_end
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from waveform.phasors.components import BALANCED
from waveform.report import Report
from waveform.timebase import to_ns

SUPPLY = Formula(seconds=0.7, offset_hz=0.1, samples_per_cycle=16, harmonics={})
ONSET_S = 0.305
WYE, DELTA = np.eye(3), np.eye(3) - 1 / 3
LOADS = {"wye": WYE, "delta": DELTA, "mixed": 0.3 * WYE + 0.7 * DELTA}


def broken(load, phase, earth_pu=0.0):
    """Voltages and currents beyond a break, whose loose end may lie on the ground."""
    volts = BALANCED.copy()
    volts[phase] = 0
    volts[phase] = -load[phase] @ volts / (load[phase, phase] + earth_pu)
    return volts, load @ volts


def pipeline_on(volts, amps, rows=range(6)):
    """Each is the phasors from the onset on, or an envelope."""
    envelopes = [SUPPLY.held(x, ONSET_S) if x.ndim == 1 else x for x in (volts, amps)]
    record = SUPPLY.record(*envelopes)
    layout = replace(record.layout, channels=tuple(record.layout.channels[row] for row in rows))
    record = replace(record, layout=layout, samples=record.samples[list(rows)])
    pipeline = Pipeline(layout, PipelineSettings(ring_s=6))
    return pipeline, run_to_end(pipeline, record.blocks())[0]


def open_phases(*signals, **options):
    _, findings = pipeline_on(*signals, **options)
    reports = [finding for finding in findings if isinstance(finding, Report)]
    return [report.phases for report in reports if report.category == "open_conductor"]


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("earth_pu", [0, 0.5, 20])
@pytest.mark.parametrize("load", LOADS)
def test_a_break_is_seen_from_beyond_it(load, earth_pu, phase):
    assert open_phases(*broken(LOADS[load], phase, earth_pu)) == ["abc"[phase]]


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("share", [0.7, 1])
@pytest.mark.parametrize("load", LOADS)
def test_a_break_is_seen_from_before_it_if_much_load_is_lost(load, share, phase):
    amps = share * broken(LOADS[load], phase)[1] + (1 - share) * BALANCED
    assert open_phases(BALANCED, amps) == ["abc"[phase]]


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("rows", [(0, 1, 2, 3, 5), (3, 5), (3, 4, 5)])
def test_two_cts_or_currents_alone_will_do(rows, phase):
    assert open_phases(BALANCED, broken(DELTA, phase)[1], rows=rows) == ["abc"[phase]]


def test_a_requested_report_says_so_too_and_old_programs_read_a_permanent_fault():
    pipeline, _ = pipeline_on(*broken(DELTA, 1))
    report = pipeline.answer(START_NS + to_ns(ONSET_S))
    assert (report.category, report.kind) == ("open_conductor", "permanent_fault")
    assert (report.phases, report.outcome, report.triggered) == ("b", "lasting", False)


@pytest.mark.parametrize("jump_rad", [0, -1.1])
@pytest.mark.parametrize("left_pu", [0.2, 0.5])
@pytest.mark.parametrize("kind", "ABCDE")
def test_a_sag_from_upstream_is_no_break(kind, left_pu, jump_rad):
    volts = bollen_phasors(kind, left_pu * np.exp(1j * jump_rad))
    assert open_phases(volts, volts) == open_phases(volts, DELTA @ volts) == []


A_DEAD = BALANCED * [0, 1, 1]


@pytest.mark.parametrize(
    ("volts", "amps"),
    [
        pytest.param(A_DEAD, BALANCED, id="a VT's fuse"),
        pytest.param(BALANCED - 1, BALANCED, id="an earth fault on an isolated network"),
        pytest.param(A_DEAD - [0, 0.2, 0.2], A_DEAD, id="a solid earth fault upstream"),
        pytest.param(BALANCED, BALANCED * [0.8, 1, 1], id="a single-phase load"),
        pytest.param(BALANCED, 0 * BALANCED, id="a breaker"),
    ],
)
def test_what_looks_alike_is_no_break(volts, amps):
    assert open_phases(volts, amps) == []


@pytest.mark.parametrize("fault_s", [0.01, 0.06, 0.15])
def test_a_fuse_or_a_pole_that_opens_on_a_fault_is_no_break(fault_s):
    amps = SUPPLY.held(A_DEAD, ONSET_S)
    amps[0] += 8 * SUPPLY.between(ONSET_S, ONSET_S + fault_s)
    assert open_phases(BALANCED, amps) == open_phases(A_DEAD, amps) == []
