from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools, solarposition
from weather_files import read_weather

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.generated import generate
from cosim.inputs.profiles.standard_days import demandlib_file
from cosim.inputs.weather.reference_years import reference_weather

SITE = {"latitude_deg": 52.75, "longitude_deg": 6.57}
PVGIS = "user-files/tmy_45.000_8.000_2005_2023"


def clock(year, month=1, day=1, days=365, step_s=900):
    return Clock(datetime(year, month, day, tzinfo=UTC), step_s, days * 86400 // step_s)


def from_noon_h(weather):
    """The centre of the radiation in solar time: a timestamp read wrongly moves it by 0.5 h or more."""
    times = pd.date_range(weather.clock.start, periods=weather.clock.steps, freq="15min")
    ahead_h = solarposition.equation_of_time_pvcdrom(times.dayofyear.to_numpy()) / 60
    solar_h = times.hour + times.minute / 60 + 1 / 8 + weather.longitude_deg / 15 + ahead_h
    return np.average(solar_h - 12, weights=weather.ghi_w_m2)


def knmi_rows():
    return [
        f"  279,201206{day:02},{hour:5},{10 * hour:5},{36 * (hour == 12):5}"
        for day in (1, 2)
        for hour in range(1, 25)
    ]


def knmi(folder, rows):
    path = folder / "weather.txt"
    path.write_text("\n".join(["A title", "# STN,YYYYMMDD,   HH,    T,    Q", "", *rows]))
    return path


def test_knmi_file(reference_data):
    path = reference_data / "user-files/uurgeg_279_2012.txt"
    source = read_weather(path, **SITE)
    assert source.span == clock(2012, days=366)
    raw = pd.read_csv(path, skiprows=31, skipinitialspace=True)
    year = source.at(source.span)
    assert year.ghi_w_m2.sum() * 900 == pytest.approx(raw.Q.sum() * 1e4)
    # Joining the readings by lines gives half weight to the week's two ends.
    assert source.at(clock(2012, 2, 1, 7)).outdoor_c.mean() == pytest.approx(-7.98, abs=0.03)
    assert abs(from_noon_h(year)) < 0.2
    assert 0.5 < year.dhi_w_m2.sum() / year.ghi_w_m2.sum() < 0.7


def test_the_pvgis_formats_agree_with_each_other_and_pvlib(reference_data):
    csv, epw = (
        read_weather(reference_data / f"{PVGIS}.{kind}").at(clock(2019)) for kind in ("csv", "epw")
    )
    for kind, weather in (("csv", csv), ("epw", epw)):
        raw = iotools.read_pvgis_tmy(reference_data / f"{PVGIS}.{kind}")[0]
        assert weather.ghi_w_m2.sum() / 4 == pytest.approx(raw.ghi.sum())
        assert weather.outdoor_c.mean() == pytest.approx(raw.temp_air.mean())
        assert abs(from_noon_h(weather)) < 0.2
    assert csv.outdoor_c == pytest.approx(epw.outdoor_c, abs=1e-9)
    assert csv.ghi_w_m2 == pytest.approx(epw.ghi_w_m2, abs=1e-3)


def test_dwd_2010_equals_the_built_in_year():
    ours = read_weather(demandlib_file("vdi/resources_weather/TRY2010_04_Jahr.dat"))
    ours, theirs = ours.at(clock(2020, days=366)), reference_weather(4, clock(2020, days=366))
    assert ours.outdoor_c == pytest.approx(theirs.outdoor_c)
    assert ours.ghi_w_m2.sum() == pytest.approx(theirs.ghi_w_m2.sum())
    assert abs(from_noon_h(ours)) < 0.1


@pytest.mark.parametrize(("kind", "utc_hour"), [("epw", 16), ("dwd", 10)])
def test_typical_hours_end_at_the_local_stamp(tmp_path, kind, utc_hour):
    head, row = {
        "epw": ("LOCATION,a,b,c,d,1,40,-75,-5,9", "1999,{},{},{},0,?,{},0,0,0,0,0,0,{},0,0,0"),
        "dwd": ("RW HW MM DD HH t B D IL\n***", "4162500 2733500 {} {} {} {} {} 0 1"),
    }[kind]
    times = pd.date_range("2001", periods=8760, freq="h")
    rows = [row.format(t.month, t.day, t.hour + 1, t.day, 400 * (t.hour == 11)) for t in times]
    (path := tmp_path / "weather").write_text("\n".join([head, *rows]))
    source = read_weather(path, **SITE)
    leap = source.at(clock(2024, 2, 28, 3, 3600))
    assert source.span is None
    assert leap.outdoor_c[12::24] == pytest.approx([28, 28, 1])
    assert leap.ghi_w_m2[utc_hour::24] == pytest.approx([400] * 3)


def test_a_short_file_is_exact_inside_and_completed_outside(tmp_path, caplog):
    source = read_weather(knmi(tmp_path, knmi_rows()), **SITE)
    day = source.at(clock(2012, 6, 1, 1, 3600))
    assert day.ghi_w_m2 == pytest.approx(100.0 * (np.arange(24) == 11))
    assert day.outdoor_c[5] == pytest.approx(5.5)
    assert not caplog.text
    year = clock(2012, days=366, step_s=3600)
    pv_kw = generate("pv", {"yearly_mwh": np.ones(1)}, 1, year, source.at, 1, "pv_kw")[0]
    assert pv_kw.sum() == pytest.approx(1000, rel=1e-5)
    assert 0 < pv_kw[152 * 24 : 154 * 24].sum() < 1  # two dim hours do not get the year's yield
    assert "stands in" in caplog.text


def test_a_table_of_a_year_completes_itself(tmp_path):
    times = pd.date_range("2021-07-01", periods=8760, freq="h", tz="UTC")
    air_c = np.random.default_rng(1).uniform(-10, 30, 8760).round(1)
    table = pd.DataFrame({"time": times, "outdoor_c": air_c, "ghi_w_m2": 0})
    table.to_csv(path := tmp_path / "weather.csv", index=False)
    source = read_weather(path, **SITE)
    for year in (2021, 2022):
        laid = source.at(clock(year, step_s=3600)).outdoor_c
        assert laid == pytest.approx(np.roll(air_c, 181 * 24))
    with pytest.raises(InputError, match=r"weather\.latitude_deg"):
        read_weather(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "line 9: a gap of 1 h"),
        (["279,20120601,5,1,0"], "line 9: this hour is repeated"),
        (["279,20120601,6,  ,0"], "line 9: 't' is missing"),
        (["279,20120631,6,1,0"], "line 9: not a valid date"),
    ],
)
def test_faults_are_named(tmp_path, rows, message):
    run = clock(2012, 6, 1, 1)
    with pytest.raises(InputError, match=message):
        read_weather(knmi(tmp_path, [*knmi_rows()[:5], *rows, *knmi_rows()[6:]]), run, **SITE)
