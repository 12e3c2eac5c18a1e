import numpy as np
import pytest
from cosim_controllers.auto import history


@pytest.mark.parametrize("seed", range(3))
def test_bisecting_the_bits_finds_what_sorting_does(seed):
    distance = abs(np.random.default_rng(seed).normal(size=200)).round(seed + 1).astype("f4")
    assert [history._smallest(distance, n + 1) for n in range(200)] == sorted(distance)


def test_a_load_that_rests_between_spikes_is_expected_to_rest():
    """The forecast is a noisy mean. After a quiet step, half the quantiles lead back to quiet."""
    rng, errors = np.random.default_rng(0), history.MeterErrors(1, 900, (0.125, 0.375, 0.625))
    misses = []
    for step in range(600):
        forecast_kw, hour = rng.uniform(0.3, 1.0, 1), step // 4 % 24
        misses.append(abs(forecast_kw + errors.first(forecast_kw, hour)[1] - 0.2))
        errors.expect(forecast_kw, hour)
        errors.observe(np.array([0.2 + 2 * (rng.random() < 0.15)]))
    assert np.mean(misses[300:]) < 0.08  # quantiles by the hour alone would miss by 0.18
