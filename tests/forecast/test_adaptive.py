from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import cosim
from cosim.forecast.adaptive import Adaptive, _weights

START, DAY = datetime(2019, 1, 1, tzinfo=UTC), 96
WAVE = np.sin(np.arange(DAY) / DAY * 2 * np.pi)


def forecaster(days=14, step_s=900):
    made = Adaptive(days)
    made.step_s = step_s
    return made


def test_a_day_that_repeats_is_forecast_exactly_at_any_horizon():
    truth = np.tile([5 * WAVE, WAVE.clip(0)], 20)
    own = forecaster()
    for now in (5 * DAY + 7, 5 * DAY + 60, 14 * DAY):
        made = own.predict(START + timedelta(minutes=15 * now), truth[:, :now], 250)
        np.testing.assert_allclose(made, truth[:, now : now + 250], atol=1e-9)


@pytest.mark.parametrize("memory", [0.0, 0.6, 0.9])
def test_an_error_fades_as_that_of_an_autoregression_does(memory):
    rng, errors = np.random.default_rng(0), np.zeros((30, 60 * DAY))
    for k in range(1, errors.shape[1]):
        errors[:, k] = memory * errors[:, k - 1] + rng.standard_normal(30)
    past, own = 100 + np.tile(20 * WAVE, 60) + errors, forecaster(60)
    before = own.predict(START, past, 8)
    past[:, -2:] += [memory * 1.0, 1.0] if memory else [0, 1.0]
    # The best forecast of an AR(1) process is its last value times memory ** lead.
    effect = (own.predict(START, past, 8) - before).mean(axis=0)
    np.testing.assert_allclose(effect, memory ** np.arange(1, 9), atol=0.03)


def test_a_trend_leaves_no_jump_at_the_start_of_the_forecast():
    truth = (np.tile(50 * WAVE, 20) + 200 + 0.3 * np.arange(20 * DAY))[np.newaxis]
    own = forecaster()
    for now in range(14 * DAY, 17 * DAY, 5):
        made = own.predict(START + timedelta(minutes=15 * now), truth[:, now - 14 * DAY : now], 4)
        np.testing.assert_allclose(made, truth[:, now : now + 4], atol=1)


@pytest.mark.parametrize("seed", range(5))
def test_pv_stays_dark_at_night_and_within_the_panels_reach(seed):
    rng = np.random.default_rng(seed)
    sun = np.tile(WAVE.round(9).clip(0), 9)
    truth = sun * rng.random((3, 9)).repeat(DAY, axis=1) ** 4
    own = forecaster()
    for now in range(3 * DAY, 8 * DAY, 7):
        made = own.predict(START + timedelta(minutes=15 * now), truth[:, :now], DAY)
        assert not made[:, sun[now : now + DAY] == 0].any()
        assert 0 <= made.min() <= made.max() <= 1.2 * truth[:, :now].max()


@pytest.mark.parametrize("step_s", [300, 3600, 86400])
@pytest.mark.parametrize("days", [0, 0.5, 2, 3, 14])
def test_it_copes_with_little_or_constant_history(step_s, days):
    count = int(days * 86400 / step_s)
    for level in (0.0, 7.0, -3.0):
        made = forecaster(step_s=step_s).predict(START, np.full((2, count), level), 30)
        np.testing.assert_allclose(made, np.full((2, 30), level if count else 0), atol=1e-9)


@pytest.mark.parametrize("days", [2, 7.5, "week", 1000])
def test_bad_days_are_refused(days):
    with pytest.raises(cosim.InputError, match="from 3 to 365"):
        Adaptive(days)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("step_s", [900, 3600, 86_400])
def test_forecasts_made_in_place_have_the_same_bits_and_see_no_future(kind, step_s):
    rng, day = np.random.default_rng(step_s), 86_400 // step_s
    noise = rng.random((5, 20 * day))
    sun = np.resize(WAVE[:: DAY // day].clip(0), 20 * day)
    for rows in (noise - 0.5, noise * sun, 0 * noise):
        rows, plain, fast = rows.astype(kind), forecaster(14, step_s), forecaster(14, step_s)
        for now in range(0, 20 * day, max(1, day // 5)):
            time, first = START + timedelta(seconds=now * step_s), max(0, now - 14 * day)
            hidden = np.where(np.arange(20 * day) < now, rows, np.nan)
            made = fast.predict_in_place(time, hidden, first, now, 2 * day)
            expected = plain.predict(time, rows[:, first:now].astype(float), 2 * day)
            assert made.tobytes() == expected.tobytes()


def test_the_weights_are_those_of_a_plain_regression():
    day, windows = 24, (1, 2, 24)
    errors = np.random.default_rng(3).standard_normal((4, 6 * day)).cumsum(axis=1)
    cases = [(row, now) for row in errors for now in range(day, 5 * day + 1)]
    known = np.array([[row[now - w : now].mean() for w in windows] for row, now in cases])
    later = np.array([row[now : now + day] for row, now in cases])
    among = known.T @ known
    fitted = np.linalg.solve(among + 1e-5 * among[0, 0] * np.eye(3), known.T @ later)
    last_days = np.array([row[now - day : now] for row, now in cases])
    np.testing.assert_allclose(last_days @ _weights(errors, day), known @ fitted, atol=1e-8)
