from datetime import UTC, datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.generated import check_options, generate
from cosim.inputs.profiles.standard_days import demandlib_file
from cosim.inputs.weather.reference_years import reference_weather

YEAR = Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 35040, "Europe/Vienna")
OPTIONS = {
    "space_heat": {"yearly_mwh": [190, 46, 0], "peak_kw": [96, 27, 0]},
    "hot_water": {"yearly_t": [1900, 400, 30], "peak_kg_s": [0.48, 0.042, 0.001]},
    "household": {"yearly_mwh": [59, 14, 0.001]},
    "pv": {"yearly_mwh": [31, 7, 7]},
}


def make(shape, clock=YEAR, buildings=3, seed=1, signal="x", **changes):
    options = {k: np.array(v[:buildings], float) for k, v in (OPTIONS[shape] | changes).items()}
    return generate(shape, options, buildings, clock, partial(reference_weather, 4), seed, signal)


@pytest.mark.parametrize("shape", OPTIONS)
def test_each_year_has_its_total_and_keeps_its_cap(shape):
    values = make(shape, YEAR.window(0, 731 * 96))
    total, *cap = OPTIONS[shape].values()
    for year in (values[:, :35040], values[:, 35040:]):
        found = year.sum(axis=1, dtype=float) * (0.9 if shape == "hot_water" else 0.25e-3)
        assert found == pytest.approx(total, rel=1e-7)  # float32 rounding
    assert values.min() >= 0
    if cap:
        assert (values.max(axis=1) <= np.float32(cap[0])).all()


@pytest.mark.parametrize("shape", OPTIONS)
def test_a_value_depends_on_neither_window_nor_district_nor_step(shape):
    long = make(shape, YEAR.window(-200, 600))
    np.testing.assert_array_equal(make(shape, YEAR.window(-8, 100), 2), long[:2, 192:300])
    for step_s in (300, 600, 3600):
        clock = Clock(YEAR.time(-2), step_s, 86400 // step_s, YEAR.zone)
        expected = np.repeat(long[:, 198:294], 3, axis=1).reshape(3, clock.steps, -1).mean(axis=2)
        np.testing.assert_allclose(make(shape, clock), expected, rtol=1e-6)  # float32 rounding


@pytest.mark.parametrize("shape", OPTIONS)
def test_seeds_signals_buildings_and_days_differ(shape):
    twins = {name: value[:1] * 2 for name, value in OPTIONS[shape].items()}
    draw = partial(make, shape, YEAR.window(0, 192), 2, **twins)
    first, second = draw()
    for other in (second, draw(seed=2)[0], draw(signal="y")[0], np.roll(first, 96)):
        assert not np.allclose(first, other)


def test_space_heat_peaks_in_winter_and_rests_in_summer():
    heat = make("space_heat", buildings=2)
    assert heat.max(axis=1).tolist() == [96, 27]
    summer = heat[:, 151 * 96 : 243 * 96]
    assert summer.sum() < 0.01 * heat.sum()


def test_households_follow_demandlib_in_local_time():
    from demandlib.bdew import H25

    load = make("household", buildings=1, yearly_mwh=[1e5])[0]
    local = pd.date_range(YEAR.start, periods=YEAR.steps, freq="15min").tz_convert(YEAR.zone)
    standard = H25(pd.date_range("2019-01-01", periods=35044, freq="15min"))
    # Shifts of up to half an hour and the district's daily factor remain.
    assert np.corrcoef(load, standard.loc[local.tz_localize(None)])[0, 1] > 0.95
    utc = make("household", Clock(YEAR.start, 900, 35040), 1, yearly_mwh=[1e5])[0]
    july = np.arange(185 * 96, 205 * 96)
    assert max(range(12), key=lambda lag: np.corrcoef(load[july], utc[july + lag])[0, 1]) == 8


def test_pv_follows_the_sun_and_shares_its_clouds():
    east, south, west = make("pv", azimuth_deg=[90, 180, 270]).reshape(3, 365, 96)
    hours = [x.sum(0) @ (np.arange(96) + 0.5) / x.sum() / 4 for x in (east, south, west)]
    assert hours[0] + 0.5 < hours[1] < hours[2] - 0.5
    assert not south[:, 84:].any() and not south[:, :8].any()
    assert np.corrcoef(np.diff(make("pv", buildings=2)))[0, 1] > 0.9


@pytest.mark.parametrize("region", range(1, 16))
def test_weather_keeps_the_file_and_is_centred_on_solar_noon(region):
    from pvlib.solarposition import equation_of_time_pvcdrom

    file = demandlib_file(f"vdi/resources_weather/TRY2010_{region:02}_Jahr.dat")
    rows = np.loadtxt(file.read_text(encoding="utf-8").split("***")[1].splitlines()[1:])
    weather = reference_weather(region, YEAR)
    assert weather.ghi_w_m2.sum() / 4 == pytest.approx(rows[:, 13:15].sum())
    # The first row, 01:00 CET, is midnight UTC; an hour's mean lies between its two readings.
    hourly_c = weather.outdoor_c.reshape(-1, 4).mean(axis=1)
    assert hourly_c[:-1] == pytest.approx((rows[:-1, 8] + rows[1:, 8]) / 2, abs=1e-9)
    noon_h = 12 - weather.longitude_deg / 15 - equation_of_time_pvcdrom(np.arange(1, 366)) / 60
    from_noon_h = (np.arange(96) + 0.5) / 4 - noon_h[:, None]
    # Clouds are not quite symmetric about noon; taking the times as given is 30 min off.
    assert abs(np.average(from_noon_h.ravel(), weights=weather.ghi_w_m2)) < 0.1


def test_the_leap_day_repeats_the_day_before():
    clock = Clock(datetime(2020, 2, 27, 23, tzinfo=UTC), 3600, 72)
    days = reference_weather(4, clock).outdoor_c.reshape(3, 24)
    common = reference_weather(4, Clock(clock.start.replace(year=2019), 3600, 48)).outdoor_c
    np.testing.assert_array_equal(days, common.reshape(2, 24)[[0, 0, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_options("houshold", []), "did you mean 'household'"),
        (lambda: check_options("pv", ["yearly_mwh", "tilt_dg"]), "did you mean 'tilt_deg'"),
        (lambda: check_options("hot_water", ["yearly_t"]), "needs the option 'peak_kg_s'"),
        (lambda: make("pv", yearly_mwh=[1, -1, np.nan]), "(?s)number 2.*number 3"),
        (lambda: make("space_heat", peak_kw=[10, 27, 0]), "below the yearly mean"),
        (lambda: reference_weather(16, YEAR), "1 to 15"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(InputError, match=message):
        call()
