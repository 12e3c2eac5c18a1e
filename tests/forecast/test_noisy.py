"""The statistics of `noisy`, measured from its forecasts."""

from datetime import UTC, datetime

import numpy as np
import pytest

import cosim
from cosim.clock import Clock
from cosim.district.inputs import WEATHER_SIGNALS, Inputs
from cosim.errors import Problems
from cosim.forecast.service import Forecasts

CLOCK = Clock(datetime(2019, 1, 1, tzinfo=UTC), 3600, 24 * 400)
SUN = np.sin((np.arange(CLOCK.steps) % 24 - 6.5) / 12 * np.pi).clip(0) * np.ones((2, 1))


def serve(error, seed=1, first=0, **keys):
    building = {
        "load_kw": np.full_like(SUN, 5),
        "water_kg_s": np.full_like(SUN, 0.01),
        "pv_kw": SUN,
    }
    district = dict(zip(WEATHER_SIGNALS, (0 * SUN[:1], 500 * SUN[:1], 100 * SUN[:1]), strict=True))
    forecast = {"use": "noisy", "options": {"error": error}} | keys
    case = cosim.load_study("booster")._case(
        "simple", {"forecast": forecast, "seed": seed}, Problems()
    )
    inputs = Inputs(CLOCK, building, district, {}, (49.5, 8.5))
    return Forecasts(case, inputs, CLOCK.window(first, CLOCK.steps))


@pytest.fixture(scope="module")
def made():
    """(issues, buildings, signals, leads) and (issues, signals, leads), every five hours."""
    forecasts = serve(0.4)
    return tuple(
        map(np.array, zip(*(forecasts.at(t, 25, 2) for t in range(0, 9500, 5)), strict=True))
    )


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_the_error_is_unbiased_relative_to_the_signal_and_doubles_in_a_day(made):
    # 1,900 issues give a deviation to about 2 %; the limits are four times that.
    for error in (made[0][:, :, 0] / 5 - 1, made[0][:, :, 1] / 0.01 - 1, made[1][:, :1] / 10):
        deviations = error.std(axis=(0, 1))[[0, 6, 24]]
        np.testing.assert_allclose(deviations, [0.2, 0.3, 0.4], rtol=0.08)
        assert abs(error.mean()) < 0.02


def test_nothing_turns_negative_and_nights_stay_dark(made):
    truth = np.array([SUN[:, t : t + 25] for t in range(0, 9500, 5)])
    assert np.array_equal(made[0][:, :, 2] == 0, truth == 0)
    assert serve(10).at(0, 200, 2)[0].min() == 0


def test_errors_are_correlated_in_time_and_between_buildings_but_not_signals(made):
    load, water = np.log(made[0][:, :, 0]), np.log(made[0][:, :, 1])
    assert correlation(load[..., 10], load[..., 14]) == pytest.approx(np.exp(-1), abs=0.07)
    assert correlation(load[:, 0, 10], load[:, 1, 10]) == pytest.approx(0.5, abs=0.07)
    assert abs(correlation(load[..., 10], water[..., 10])) < 0.07
    # For one target: five hours later some of the error is left, and after fifteen none.
    assert 0.2 < correlation(load[:-1, :, 20], load[1:, :, 15]) < 0.6
    assert abs(correlation(load[:-3, :, 20], load[3:, :, 5])) < 0.07


def test_the_next_hours_forecast_repeats_most_of_the_error():
    forecasts = serve(0.4)
    load = np.log([forecasts.at(tick, 12, 2)[0][:, 0] for tick in range(300)])
    assert 0.9 < correlation(load[:-1, :, 11], load[1:, :, 10]) < 0.99


def test_no_error_is_the_truth():
    building, district = serve(0).at(7, 30, 2)
    assert np.array_equal(building[:, 2], SUN[:, 7:37]) and not district[0].any()


def test_a_forecast_depends_on_seed_and_time_but_not_on_horizons_or_earlier_calls():
    used = serve(0.3)
    for tick, steps in ((0, 3), (39, 2), (40, 1)):
        used.at(tick, steps, 2)
    long = used.at(40, 170, 2)[0]
    assert np.array_equal(long[..., :5], serve(0.3).at(40, 5, 2)[0])
    assert np.array_equal(long, serve(0.3, first=24).at(16, 170, 2)[0])
    assert not np.array_equal(long, serve(0.3, seed=2).at(40, 170, 2)[0])


def test_a_forecaster_that_works_from_the_weather_never_gets_the_noisy_one():
    signals = {"pv_kw": {"use": "pv-weather", "options": {"peak_kw": 5}}}
    none, much = (serve(error, signals=signals).at(48, 24, 2)[0][:, 2] for error in (0, 1))
    assert none.any() and np.array_equal(none, much)


@pytest.mark.parametrize("error", [-0.1, 20, "20 %", True])
def test_a_bad_size_is_refused(error):
    with pytest.raises(cosim.InputError, match=r"forecast: the option error .* 0\.2 for 20 %"):
        serve(error)
