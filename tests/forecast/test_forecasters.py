"""The shipped forecasters, on made-up data."""

import pickle
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from pvlib import solarposition

import cosim
from cosim.clock import Clock
from cosim.district.inputs import WEATHER_SIGNALS, Inputs
from cosim.errors import Problems
from cosim.forecast.service import Forecasts
from cosim.inputs.weather.reference_years import reference_weather
from cosim.plugins import registered

# test_day_ahead.py and test_causality.py check how far `day-ahead` reads.
READ_AHEAD = ("perfect", "noisy", "file", "day-ahead")
PAST_ONLY = [name for name in registered("forecasters") if name not in READ_AHEAD]


class Told(Forecasts):
    """Hands on the true weather, so that a model's error can be told from the weather's."""

    def _weather_ahead(self, tick, district):
        return district[self._weather_rows]


@pytest.fixture
def updates(monkeypatch):
    """Sets how long the network trains."""
    return lambda count: monkeypatch.setattr("cosim.forecast.rnn_network.UPDATES", count)


def made_up(step_s=900, days=34):
    clock = Clock(datetime(2019, 3, 1, tzinfo=UTC), step_s, days * 86400 // step_s, "Europe/Vienna")
    weather = reference_weather(12, clock)
    district = {name: getattr(weather, name)[np.newaxis] for name in WEATHER_SIGNALS}
    building = {"x_kw": np.random.default_rng(0).random((2, clock.steps))}
    return Inputs(clock, building, district, {}, (weather.latitude_deg, weather.longitude_deg))


def serve(inputs, choice, weather="naive", start_day=30, seed=1):
    """The forecasts, and the index in `inputs` of their tick 0."""
    kind, weather = (Told, "perfect") if weather == "true" else (Forecasts, weather)
    study = cosim.load_study("booster", {"seed": seed, "forecast.signals.x_kw": choice})
    case = study._case("simple", {"forecast.use": weather}, Problems())
    now = start_day * inputs.clock.steps_per_day
    return kind(case, inputs, inputs.clock.window(now, inputs.clock.steps)), now


def ask(forecasts, tick=0, steps=96):
    return forecasts.at(tick, steps, 2)[0][:, 0]


@pytest.mark.parametrize("weather", ["naive", "perfect"])
@pytest.mark.parametrize("use", PAST_ONLY)
def test_the_future_cannot_change_a_forecast_and_the_past_does(use, weather, updates):
    updates(3)
    inputs, other = made_up(), made_up()
    for rows in [*other.building.values(), *other.district.values()]:
        rows[:, 30 * 96 + 40 :] += 50
    (forecasts, now), (changed, _) = serve(inputs, use, weather), serve(other, use, weather)
    for tick in (0, 39, 40):
        assert np.array_equal(ask(forecasts, tick, 800), ask(changed, tick, 800))
    before = ask(forecasts, 40, 800)
    inputs.building["x_kw"][:, now + 39] += 50  # as a measurement in live operation
    assert not np.array_equal(ask(forecasts, 40, 800), before)


def test_the_network_learns_only_from_before_the_start(updates):
    updates(3)
    inputs, other = made_up(), made_up()
    for rows in [*other.building.values(), *other.district.values()]:
        rows[:, 30 * 96 :] += 50
    assert np.array_equal(ask(serve(inputs, "rnn")[0]), ask(serve(other, "rnn")[0]))


def test_last_week_repeats_and_takes_yesterday_where_it_lacks_data():
    inputs = made_up(3600)
    inputs.building["x_kw"][:] = np.arange(inputs.clock.steps)
    forecasts, _ = serve(inputs, "last-week", start_day=0)
    assert ask(forecasts, 200, 170)[0].tolist() == [*range(32, 200), 32, 33]
    assert ask(forecasts, 165, 6)[0].tolist() == [141, 142, 143, 0, 1, 2]
    assert ask(forecasts, 0, 2)[0].tolist() == [0, 0]


def test_pv_follows_the_isotropic_sky_in_closed_form():
    inputs = made_up(300)
    options = {"peak_kw": [4, 9], "tilt_deg": [20, 60], "azimuth_deg": 150}
    forecasts, now = serve(inputs, {"use": "pv-weather", "options": options}, "true")
    noon = slice(now + 108, now + 168)
    air_c, ghi, dhi = (inputs.district[name][0, noon] for name in WEATHER_SIGNALS)
    dhi[:] = 0.5 * ghi
    middles = pd.date_range(inputs.clock.time(noon.start), periods=60, freq="300s")
    sun = solarposition.spa_python(middles + pd.Timedelta("150s"), *inputs.location_deg)
    zenith, turn = np.radians([sun["apparent_zenith"], sun["azimuth"] - 150])
    tilt = np.radians([[20], [60]])
    facing = np.cos(tilt) + np.sin(tilt) * np.tan(zenith) * np.cos(turn)
    plane = (ghi - dhi) * facing + dhi * (1 + np.cos(tilt)) / 2 + ghi * (1 - np.cos(tilt)) / 8
    cell_c = air_c + plane / (25 + 6.84)
    expected = np.array([[4], [9]]) * plane / 1000 * (1 - 0.004 * (cell_c - 25))
    # The two algorithms for the sun's position differ by about 0.01 degrees.
    np.testing.assert_allclose(ask(forecasts, 108, 60), expected, rtol=1e-3)


def test_pv_finds_the_size_from_the_past_and_follows_the_weathers_forecast():
    inputs = made_up()
    sized = {"use": "pv-weather", "options": {"peak_kw": [4, 0]}}
    rows = inputs.building["x_kw"]
    rows[:] = ask(serve(inputs, sized, "true", 0)[0], 0, inputs.clock.steps)
    forecasts, now = serve(inputs, "pv-weather", "true")
    np.testing.assert_allclose(ask(forecasts, 7), rows[:, now + 7 : now + 103], atol=1e-9)
    for name in WEATHER_SIGNALS:
        inputs.district[name][:, now - 96 : now] = 0
    assert ask(forecasts).any() and not ask(serve(inputs, "pv-weather", "naive")[0]).any()
    assert ask(serve(inputs, "pv-weather", "last-week")[0]).any()


def test_naive_stands_in_for_a_perfect_forecast_of_the_weather():
    inputs = made_up()
    naive, perfect = (serve(inputs, "pv-weather", weather)[0] for weather in ("naive", "perfect"))
    assert ask(naive).any() and np.array_equal(ask(naive), ask(perfect))
    assert np.array_equal(perfect.at(0, 4, 2)[1][0], inputs.district["outdoor_c"][0, 2880:2884])


@pytest.mark.parametrize("step_s", [300, 600, 3600])
def test_the_network_learns_weather_and_time_of_day_at_any_step(step_s, updates):
    updates(80)
    inputs = made_up(step_s)
    hour = np.arange(inputs.clock.steps) * step_s / 3600 % 24
    rows = inputs.building["x_kw"]
    rows[:] = [[1], [5]] * (30 - inputs.district["outdoor_c"] + 10 * np.sin(hour * np.pi / 12))
    choice = {"use": "rnn", "options": {"lags": False}}
    forecasts, now = serve(inputs, choice, "true", start_day=25)
    steps = inputs.clock.steps_per_day - 1
    truth = rows[:, now + 1 : now + 1 + steps]
    # A forecast of the mean would score 1.
    assert (np.sqrt(((ask(forecasts, 1, steps) - truth) ** 2).mean(1)) < 0.3 * truth.std(1)).all()


def test_the_network_follows_the_seed_and_its_state_can_be_saved(updates):
    import torch

    updates(3)
    chance = torch.get_rng_state()
    first, again, other = (serve(made_up(), "rnn", seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(ask(first), ask(again)) and not np.array_equal(ask(first), ask(other))
    other.set_state(pickle.loads(pickle.dumps(first.get_state())))
    assert np.array_equal(ask(first, 5), ask(other, 5))
    assert torch.equal(chance, torch.get_rng_state())


def test_the_network_names_what_it_lacks(monkeypatch):
    with pytest.raises(cosim.InputError, match=r"x_kw: rnn needs 22 days .* hold 21"):
        serve(made_up(), "rnn", start_day=21)
    monkeypatch.setattr("cosim.forecast.rnn.find_spec", lambda name: None)
    with pytest.raises(cosim.InputError, match=r"district-cosim\[rnn\]"):
        serve(made_up(), "rnn")
