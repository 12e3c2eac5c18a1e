"""Day-ahead prices are known to the end of the last published day, and no further."""

import pandas as pd
import pytest
from auto_districts import BATTERIES, write

import cosim
from cosim.forecast.day_ahead import DayAhead


@pytest.mark.parametrize(
    ("local", "known_h"),
    [
        ("2019-03-04 00:00", 24),
        ("2019-03-04 12:45", 11.25),
        ("2019-03-04 13:00", 35),
        ("2019-03-30 13:00", 34),  # the next day has 23 hours
        ("2019-03-31 00:00", 23),
        ("2019-10-26 13:00", 36),  # and here 25
    ],
)
def test_prices_are_known_to_a_local_midnight(local, known_h):
    forecaster = DayAhead()
    forecaster.zone, forecaster.step_s = "Europe/Berlin", 900
    time = pd.Timestamp(local, tz=forecaster.zone).tz_convert("UTC").to_pydatetime()
    assert forecaster.known_steps(time) == 4 * known_h


def test_a_controller_gets_the_published_prices_and_then_their_last_day_again(tmp_path):
    seen = []

    class Reader(cosim.DistrictController):
        day_ahead_prices, horizon_s = True, 48 * 3600

        def step(self, obs):
            seen.append(list(obs.forecast["import_eur_kwh"]))
            return {}

    keys = {"controller.use": Reader, "forecast.use": "naive", "time.step_s": 3600}
    run = cosim.run(write(tmp_path, BATTERIES), out=tmp_path / "run", days=2, overrides=keys)
    prices = run.timeseries["district.import_eur_kwh"].tolist()
    start = run.timeseries.index[0].tz_convert("Europe/Berlin").hour
    for now, known in (12 - start, 12), (13 - start, 35):
        assert seen[now][:known] == pytest.approx(prices[now : now + known])
        assert seen[now][24 + (known > 24) * 11 :] == seen[now][(known > 24) * 11 : 24]
    assert seen[12 - start][12] != pytest.approx(prices[24 - start])
