"""Modal phasors of signals whose modes are known."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from waveform.arrays import pack_complexes
from waveform.errors import MessageError
from waveform.events import EventWindow, Verdict
from waveform.limits import MAX_REPORT_BYTES
from waveform.protocol.messages import Delivery, decode_uplink, encode
from waveform.report import make_report
from waveform.signals import THREE_PHASE, Layout
from waveform.timebase import ClockQuality
from waveform.transients.modal import GOOD_MISFIT, MOST_MODES, ModalPhasors, measure_modal_phasors

FUNDAMENTAL = 2j * np.pi * 50.2
RING, WEAK_RING = -300 + 2j * np.pi * 610, -120 + 2j * np.pi * 270
SCALES = np.repeat([1000.0, 50.0], 3)


def phasors(seed, size=1.0):
    return size * SCALES * np.exp(2j * np.pi * np.random.default_rng(seed).random(6))


def window_of(modes, *, per_cycle=256, noise=1e-3, cycles=5.0, ends_s=np.inf, rows=range(6)):
    rate_hz, before, rows = 50.0 * per_cycle, round(per_cycle), list(rows)
    times_s = np.arange(-before, round(cycles * per_cycle)) / rate_hz
    added = np.zeros((6, times_s.size))
    for pole, values in modes.items():
        added += (values[:, None] * np.exp(pole * times_s.clip(0))).real
    added *= (times_s >= 0) & (times_s < ends_s)
    added += noise * SCALES[:, None] * np.random.default_rng(0).normal(size=added.shape)
    return EventWindow(
        layout=Layout(tuple(THREE_PHASE[row] for row in rows), rate_hz, 50.0),
        start_ns=2**62,
        onset_index=before,
        frequency_hz=50.2,
        measured=added[rows],
        steady=np.zeros_like(added[rows]),
        steady_phasors=phasors(9)[rows],
        noise_rms=noise * SCALES[rows],
        clock=ClockQuality("unsynchronised", 10**18),
    )


@pytest.mark.parametrize("per_cycle", [32, 64, 133.3, 256, 2000])
def test_poles_and_phasors_are_recovered_at_any_rate(per_cycle):
    modes = {FUNDAMENTAL: phasors(1, 0.2), RING: phasors(2, 4), WEAK_RING: phasors(3, 0.8)}
    offset = {-40.0: phasors(4, 0.2)}

    found = measure_modal_phasors(window_of(modes | offset, per_cycle=per_cycle))

    assert found.poles() == pytest.approx(list(modes), rel=2e-3)
    assert found.values() == pytest.approx(np.array(list(modes.values())).T, rel=0.02)
    assert (found.dominant, found.misfit < GOOD_MISFIT) == (1, True)


@pytest.mark.parametrize("other", [{}, {-60.0: phasors(2)}, {5 * FUNDAMENTAL: phasors(2, 0.5)}])
def test_an_offset_or_a_harmonic_is_no_new_mode(other):
    found = measure_modal_phasors(window_of({FUNDAMENTAL: phasors(1)} | other))

    assert (found.dominant, len(found.poles())) == (0, 1)
    assert found.values()[:, 0] == pytest.approx(phasors(1), rel=0.005)


def test_a_faint_ringing_is_sent_but_does_not_dominate():
    found = measure_modal_phasors(window_of({FUNDAMENTAL: phasors(1), WEAK_RING: phasors(2, 0.7)}))

    assert (found.dominant, found.poles()[1]) == (0, pytest.approx(WEAK_RING, rel=0.01))


def test_the_window_ends_before_a_short_event_does():
    found = measure_modal_phasors(window_of({FUNDAMENTAL: phasors(1)}, ends_s=0.014))

    assert 0.005 < found.start_s + found.window_s < 0.014
    assert found.values()[:, 0] == pytest.approx(phasors(1), rel=0.01)


def test_noise_alone_has_no_mode():
    assert len(measure_modal_phasors(window_of({}, noise=0.1)).poles()) == 1


def test_absent_channels_stay_zero():
    found = measure_modal_phasors(window_of({RING: phasors(2)}, rows=[4, 0]))

    assert found.values()[:, 1] == pytest.approx(phasors(2) * [1, 0, 0, 0, 1, 0], rel=0.01)


def test_too_few_samples_or_a_hole_give_no_modes():
    holed = window_of({RING: phasors(2)})
    holed.measured[2, 300] = np.nan

    for window in holed, window_of({RING: phasors(2)}, cycles=0.08):
        assert measure_modal_phasors(window) == ModalPhasors()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    modes=st.lists(st.tuples(st.floats(-5e3, 20), st.floats(0, 4e4)), max_size=6),
    per_cycle=st.floats(12, 700),
    cycles=st.floats(0.1, 3),
    noise=st.sampled_from([0.0, 1e-9, 1e-3, 10.0]),
)
def test_any_signal_gives_a_report_that_fits_and_decodes(modes, per_cycle, cycles, noise):
    poles = {complex(*pole): phasors(number) for number, pole in enumerate(modes)}
    window = window_of(poles, per_cycle=per_cycle, cycles=cycles, noise=noise)

    delivery = Delivery(bytes(16), report_of(window))

    assert decode_uplink(encode(delivery)) == delivery


def test_the_largest_report_is_within_the_limit():
    report = report_of(window_of({RING: phasors(2, 2), WEAK_RING: phasors(3)}, cycles=12))

    assert (len(report.modal.poles()), len(report.cycles.numbers)) == (MOST_MODES, 3)
    assert len(encode(Delivery(bytes(16), report))) <= MAX_REPORT_BYTES


@pytest.mark.parametrize(
    "fields",
    [
        [bytes(55)],
        [bytes(4 * 56)],
        [bytes(56), 1],
        [bytes(2 * 56)],
        [pack_complexes(np.full(7, np.nan))],
        [b"", 0, -1.0],
    ],
)
def test_malformed_modes_are_refused(fields):
    payload = encode(Delivery(bytes(16), report_of(window_of({}))))
    message = msgspec.msgpack.decode(payload[1:])
    message["finding"][-1] = fields

    with pytest.raises(MessageError):
        decode_uplink(payload[:1] + msgspec.msgpack.encode(message))


def report_of(window):
    verdict = Verdict("high_impedance_fault", 0.3)
    return make_report(window, verdict, phases="abc", duration_s=0.1, triggered=True)
