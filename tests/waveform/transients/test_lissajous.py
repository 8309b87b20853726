import msgspec
import numpy as np
import pytest

from bench.emt.faults import HighImpedanceFault
from gateway.offline import reports_on_event
from tests.support.events import FIVE_KINDS, head_window, records_of
from waveform.transients.coarse_cycles import (
    POINTS_PER_CYCLE,
    CoarseCycles,
    measure_cycles,
    on_cycle_grid,
)
from waveform.transients.lissajous import Curve, sensor_curve, synchronized_curves

ANGLES = 2 * np.pi * np.arange(512) / 512


def test_the_area_is_the_signed_sum_over_harmonics():
    current = 10 * np.cos(ANGLES - 0.5) + 2 * np.cos(3 * ANGLES + 1.0)
    voltage = 100 * np.cos(ANGLES) + 20 * np.cos(3 * ANGLES)
    expected = np.pi * (1000 * np.sin(0.5) - 3 * 40 * np.sin(1.0))
    assert Curve(current, voltage).area == pytest.approx(expected, rel=1e-3)


def test_the_rotation_is_that_of_the_long_axis():
    along, across, turn = 3 * np.cos(ANGLES), np.sin(ANGLES), np.exp(1j * np.radians(-25))
    points = (along + 1j * across) * turn
    assert Curve(points.real, 7 * points.imag).rotation_deg(base_ohm=7) == pytest.approx(-25)


def test_the_image_shows_shape_and_not_energy():
    wave = np.cos(ANGLES)
    image = Curve(wave, wave).image(17)
    assert Curve(1e-3 * wave, 4e4 * wave).image(17) == pytest.approx(image, abs=0.05)
    rows, columns = np.nonzero(image)
    assert (rows + columns == 16).all()  # a line that rises to the right
    assert np.count_nonzero(Curve(0 * wave, 0 * wave).image(17)) == 1


def test_one_sensor_s_area_falls_by_a_capacitor_s_reactive_power():
    window = head_window(FIVE_KINDS[0])
    before, after = (sensor_curve(window, "a", cycle).area for cycle in (-1, 8))
    assert (before - after) / (2 * np.pi) == pytest.approx(600e3 / 3, rel=0.1)


def test_the_synchronized_curve_turns_with_the_distance_of_the_event():
    def curves(bus):
        reports = reports_on_event(records_of(HighImpedanceFault(bus=bus, ohm=40)), 15)
        return synchronized_curves(reports["head"], reports["end"], "a")

    near, far = curves("2"), curves("3")
    assert list(near) == [-1, 0, 2, 10]
    assert near[-1].area == pytest.approx(far[-1].area, rel=0.01)
    assert near[2].rotation_deg(3) + 5 < far[2].rotation_deg(3)


@pytest.mark.parametrize("event", FIVE_KINDS, ids=lambda event: event.kind)
def test_coarse_cycles_are_small_and_true(event):
    window = head_window(event)
    encoded = msgspec.msgpack.encode(measure_cycles(window))
    cycles = msgspec.msgpack.decode(encoded, type=CoarseCycles)
    exact = on_cycle_grid(window, window.superimposed, POINTS_PER_CYCLE)[:, cycles.numbers]
    error = abs(cycles.values().swapaxes(0, 1) - exact)
    assert len(encoded) <= 620
    assert (error.max(axis=2) <= 0.005 * abs(exact).max(axis=2)).all()


def test_the_grid_hides_the_sample_rate():
    fine, coarse = (
        on_cycle_grid(window, window.measured, 16)
        for window in (head_window(FIVE_KINDS[4], samples_per_cycle=rate) for rate in (256, 147.3))
    )
    assert abs(np.fft.rfft(coarse[0, 5]))[1] == pytest.approx(
        abs(np.fft.rfft(fine[0, 5]))[1], rel=1e-3
    )


def test_cycles_of_the_wrong_length_are_refused():
    with pytest.raises(msgspec.ValidationError, match="not 1 coarse cycles"):
        msgspec.msgpack.decode(msgspec.msgpack.encode([[0], b"short"]), type=CoarseCycles)
