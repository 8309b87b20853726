import pytest

from waveform.phasors.itic import itic_region


@pytest.mark.parametrize(
    ("magnitude_pu", "duration_s", "region"),
    [
        (0.0, 0.0, "no_interruption"),
        (0.0, 0.02, "no_interruption"),
        (0.69, 0.021, "no_damage"),
        (0.7, 0.5, "no_interruption"),
        (0.79, 0.51, "no_damage"),
        (0.85, 10, "no_interruption"),
        (0.85, 11, "no_damage"),
        (0.89, 86_400, "no_damage"),
        (1.9, 0.001, "no_interruption"),
        (1.3, 0.01, "prohibited"),
        (1.2, 0.5, "no_interruption"),
        (1.15, 0.6, "prohibited"),
    ],
)
def test_regions(magnitude_pu, duration_s, region):
    assert itic_region(magnitude_pu, duration_s) == region
