"""Weather as services and loggers write it, against the values put into the files."""

import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from weather_files import read_weather

from cosim.clock import Clock
from cosim.errors import InputError, gathered_warnings
from cosim.inputs.weather.names import recognise
from cosim.inspection.any_file import inspect_file

SITE = {"latitude_deg": 52.5, "longitude_deg": 13.4}
HOURS = pd.date_range("2021-06-01", periods=96, freq="h")
DAY = Clock(datetime(2021, 6, 2, tzinfo=UTC), 3600, 24)
# Of the hour from each time on, in UTC; the sun is highest at about 11:00.
SUN = np.array([max(0, 720 - 108 * abs(hour - 10.5)) for hour in HOURS.hour]).round(-1)
AIR = 10 + np.arange(96) / 10


@pytest.fixture
def save(tmp_path):
    def write(*lines, name="weather.csv"):
        (path := tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write


def plain(header="time,outdoor_c,ghi_w_m2", air=AIR, sun=SUN, ending="Z", late_h=0):
    times = HOURS + pd.Timedelta(hours=late_h)
    rows = zip(times, air, sun, strict=True)
    return [header, *(f"{t:%Y-%m-%dT%H:%M}{ending},{a:.2f},{s:g}" for t, a, s in rows)]


def open_meteo():
    head = [
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
        "52.5,13.4,38.0,7200,Europe/Berlin,GMT+2",
        "",
    ]
    titles = "time,temperature_2m (°C),shortwave_radiation (W/m²)"
    return head + plain(titles, sun=np.roll(SUN, 1), ending="", late_h=2)


def station(name, values):
    rows = (f"  433;{t:%Y%m%d%H};  3;{v:6.1f};eor" for t, v in zip(HOURS, values, strict=True))
    return [f"STATIONS_ID;MESS_DATUM;QN_9;{name};eor", *rows]


@pytest.mark.parametrize("below", [[], ["", "time,temperature_2m_max (°C)", "2021-06-02,30.0"]])
def test_open_meteo_has_readings_of_air_and_the_sun_of_the_hour_before(save, below):
    source = read_weather(save(*open_meteo(), *below), DAY)
    day = source.at(DAY)
    assert (day.latitude_deg, day.longitude_deg) == (52.5, 13.4)
    assert day.outdoor_c == pytest.approx(AIR[24:48] + 0.05)
    assert day.ghi_w_m2 == pytest.approx(SUN[24:48])
    assert source.span.end == datetime(2021, 6, 5, tzinfo=UTC)  # the last hour is dark


def test_zipped_station_files_with_hours_of_solar_time(save, tmp_path):
    ends = HOURS + pd.to_timedelta(66 + (np.arange(96) > 35), unit="min")
    solar = ["STATIONS_ID;MESS_DATUM;QN_592;FD_LBERG;FG_LBERG;MESS_DATUM_WOZ;eor"] + [
        f" 433;{end:%Y%m%d%H:%M}; 1;-999;{0.36 * sun:.1f};{t + pd.Timedelta(hours=2):%Y%m%d%H:%M};eor"
        for end, t, sun in zip(ends, HOURS, SUN, strict=True)
    ]
    with zipfile.ZipFile(packed := tmp_path / "solar.zip", "w") as archive:
        archive.writestr("produkt_st_stunde.txt", "\n".join(solar))
        archive.writestr("Metadaten.txt", "Stations_id;Geogr.Breite;Geogr.Laenge\n433;52.47;13.4")
    day = read_weather([save(*station("TT_TU", AIR)), packed], DAY).at(DAY)
    assert day.latitude_deg == 52.47
    assert day.outdoor_c == pytest.approx(AIR[24:48] + 0.05)
    assert day.ghi_w_m2.sum() == pytest.approx(SUN[24:48].sum())
    assert np.average(np.arange(24), weights=day.ghi_w_m2) == pytest.approx(10.6, abs=0.03)


@pytest.mark.parametrize("separator", [",", ";"])
def test_tmy3_agrees_with_pvlib(save, separator):
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    raw, site = pvlib.iotools.read_tmy3(path)
    lines = path.read_text().replace(",", separator).splitlines()
    year = Clock(datetime(2023, 1, 1, 5, tzinfo=UTC), 3600, 8760)
    ours = read_weather(save(*lines)).at(year)
    assert (ours.latitude_deg, ours.longitude_deg) == (site["latitude"], site["longitude"])
    assert ours.ghi_w_m2 == pytest.approx(raw.ghi.to_numpy(), abs=1e-6)
    assert ours.outdoor_c == pytest.approx((raw.temp_air + np.roll(raw.temp_air, 1)).to_numpy() / 2)


def test_nsrdb_snapshots_at_half_past_stand_for_their_hour(save):
    head = [
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,GHI Units,Local Time Zone,Version",
        "NSRDB,1,52.5,13.4,0,30,w/m2,1,c",
        "Year,Month,Day,Hour,Minute,Clearsky GHI,Temperature,Dew Point,GHI",
    ]
    rows = zip(HOURS, AIR, SUN, strict=True)
    path = save(*head, *(f"2021,6,{t.day},{t.hour},30,900,{a},1,{s}" for t, a, s in rows))
    day = read_weather(path, DAY).at(DAY)
    assert day.ghi_w_m2 == pytest.approx(SUN[24:48])
    assert day.outdoor_c == pytest.approx(AIR[24:48])


def test_months_from_several_years_at_half_past_are_a_whole_typical_year(save):
    times = pd.date_range("2019-01-01 00:30", periods=8760, freq="h")
    rows = (f"{2000 + 4 * (t.month % 3)}-{t:%m-%dT%H:%M}Z,{t.month},0" for t in times)
    year = Clock(datetime(2024, 1, 1, tzinfo=UTC), 3600, 366 * 24)
    air_c = read_weather(save("time,temp_air,ghi", *rows), year, **SITE).at(year).outdoor_c
    assert air_c[12::24] == pytest.approx(pd.date_range("2024", periods=366).month.to_numpy())


def test_energyplus_results_add_the_beam_to_diffuse_light(save):
    names = (
        "Outdoor Air Drybulb Temperature [C]",
        "Diffuse Solar Radiation Rate per Area [W/m2]",
        "Direct Solar Radiation Rate per Area [W/m2]",
    )
    header = "Date/Time," + ",".join(f"Environment:Site {name}(Hourly)" for name in names)
    rows = zip(HOURS, AIR, SUN, strict=True)
    path = save(header, *(f" {t:%m/%d}  {t.hour + 1:02}:00:00,{a},{s / 5},{s}" for t, a, s in rows))
    day = read_weather(path, DAY, **SITE).at(DAY)
    middles = (HOURS[24:48] + pd.Timedelta(minutes=30)).tz_localize("UTC")
    zenith = pvlib.solarposition.get_solarposition(middles, 52.5, 13.4).zenith.to_numpy()
    expected = SUN[24:48] * (0.2 + np.cos(np.radians(zenith)).clip(0))
    assert day.ghi_w_m2 == pytest.approx(expected, abs=5)  # the sun moves within the hour
    assert day.outdoor_c == pytest.approx(AIR[24:48])


@pytest.mark.parametrize(
    ("signal", "titles"),
    [
        ("outdoor_c", "Außentemperatur|Température extérieure|Buitentemperatuur|Ulkolämpötila"),
        ("outdoor_c", "temp_air|T2M|Lufttemperatur (°C)|Temperatura|AirTemp|T_amb|Utetemperatur"),
        ("ghi_w_m2", "Globalstrahlung|Rayonnement global|Globale straling|Radiación solar|GHI"),
        ("ghi_w_m2", "Irraggiamento|Solar radiation|Globalstrålning|Irradiance [W/m2]"),
        ("dhi_w_m2", "Diffusstrahlung|Radiación difusa|DHI"),
        (None, "Dew point temperature|Clearsky GHI|Bodentemperatur|GHI source|Module temp|Tiempo"),
        (
            None,
            "apparent_temperature|global_tilted_irradiance|Vorlauftemperatur|Solar Zenith Angle",
        ),
    ],
)
def test_names(signal, titles):
    for title in titles.split("|"):
        assert (found[1].signal if (found := recognise(title)) else None) == signal, title


def test_units_come_from_the_file_or_the_key(save):
    stated = save(
        *plain("Zeit,Lufttemperatur [K],Globalstrahlung [J/cm²]", AIR + 273.15, 0.36 * SUN)
    )
    silent = save(*plain("time,a,b", AIR + 273.15, SUN / 1000), name="silent.csv")
    keys = {"columns": {"outdoor_c": "a", "ghi_w_m2": "b"}, **SITE}
    with pytest.raises(InputError, match=r"line 2: .*weather\.units\.outdoor_c.*K"):
        read_weather(silent, **keys)
    with pytest.raises(InputError, match=r"weather\.units\.ghi_w_m2.*kW/m2"):
        read_weather(silent, units={"outdoor_c": "K"}, **keys)
    given = read_weather(silent, units={"outdoor_c": "K", "ghi_w_m2": "kW/m2"}, **keys)
    for day in (read_weather(stated, **SITE).at(DAY), given.at(DAY)):
        assert day.outdoor_c == pytest.approx(AIR[24:48])
        assert day.ghi_w_m2 == pytest.approx(SUN[24:48])


def test_files_follow_each_other_and_must_agree(save):
    header, *rows = plain()
    first, second = save(header, *rows[:40], name="a.csv"), save(header, *rows[30:], name="b.csv")
    assert read_weather([second, first], DAY, **SITE).at(DAY).outdoor_c == pytest.approx(AIR[24:48])
    with pytest.raises(InputError, match=r"weather\.csv, line 2: an earlier file has another"):
        read_weather([first, save(*plain(air=AIR + 1))], **SITE)
    with pytest.raises(InputError, match="none has outdoor_c for 2021-06-02 16:00"):
        read_weather([first, save(header, *rows[44:])], DAY, **SITE)


def test_where_picks_a_station(save):
    header, *rows = plain()
    both = [f"{row},north" for row in rows] + [f"{row},south" for row in plain(air=AIR + 1)[1:]]
    day = read_weather(save(f"{header},station", *both), where={"station": "south"}, **SITE).at(DAY)
    assert day.outdoor_c == pytest.approx(AIR[24:48] + 1)


@pytest.mark.parametrize("mark", [-999, 99.9])
def test_a_missing_mark_is_a_gap_that_matters_only_in_the_run(save, mark):
    path = save(*plain(air=np.where(np.arange(96) == 30, mark, AIR)))
    with pytest.raises(InputError, match=r"line 32: .*weather\.gaps") as refusal:
        read_weather(path, DAY, **SITE)
    assert len(refusal.value.problems) == 1
    later = DAY.window(24, 48)
    with gathered_warnings() as warnings:
        assert read_weather(path, later, **SITE).at(later).outdoor_c == pytest.approx(AIR[48:72])
        assert not warnings
        source = read_weather(path, DAY, gaps="interpolate", **SITE)
    assert source.at(DAY).outdoor_c == pytest.approx(AIR[24:48])
    assert source.filled == {"outdoor_c": 1}
    assert "1 value of outdoor_c" in warnings[0]


def test_missing_marks_of_an_epw_file_are_gaps(save):
    sun = np.where(np.arange(96) == 34, 9999, SUN)
    rows = zip(HOURS, AIR, sun, strict=True)
    path = save(
        "LOCATION,a,b,c,d,1,52.5,13.4,0,9",
        *(f"2021,6,{t.day},{t.hour + 1},0,?,{a},0,0,0,0,0,0,{s},0,9999,0" for t, a, s in rows),
    )
    with pytest.raises(InputError, match="line 36: 'global horizontal' is missing"):
        read_weather(path, DAY)
    assert read_weather(path, DAY, gaps="typical").at(DAY).ghi_w_m2 == pytest.approx(SUN[24:48])


def test_temperature_alone_names_both_fixes(save):
    with pytest.raises(InputError, match=r"no global irradiance; add a second file.*single signal"):
        read_weather(save(*station("TT_TU", AIR)), **SITE)


def test_sun_at_night_is_refused_unless_the_key_gives_the_zone(save):
    path = save("Time zone: UTC", *plain(ending="", late_h=8))
    with pytest.raises(InputError, match=r"line \d+: .*night.*weather\.zone"):
        read_weather(path, **SITE)
    for zone, warned in (("UTC", True), ("Etc/GMT-8", False)):
        with gathered_warnings() as warnings:
            read_weather(path, zone=zone, **SITE)
        assert any("at night" in text for text in warnings) == warned, warnings
    steady = read_weather(save(*plain(sun=0 * SUN + 100)), **SITE)
    assert steady.at(DAY).ghi_w_m2 == pytest.approx(100)


def test_a_single_signal_is_warned_of_sun_at_night(small, save, cli):
    sun = {"file": str(save(*plain(late_h=-21168 + 10))), "column": "ghi_w_m2"}
    keys = {
        "profiles.signals.district.ghi_w_m2": sun,
        "time.start": "2019-01-02",
        "time.days": 0.25,
    }
    run = small.run(keys=keys | {f"weather.{key}": value for key, value in SITE.items()})
    assert any("night" in text and "ghi_w_m2.zone" in text for text in run.info["warnings"])


def test_inspect_proposes_keys_that_read_the_file(save):
    air = np.where(np.arange(96) == 30, -999, AIR + 273.15)
    path = save(
        "Breite: 52.5", "Länge: 13.4", *plain("Zeit,Temp,Strahlung", air, ending="", late_h=2)
    )
    found = inspect_file(path, {})
    keys = found.study["weather"]
    assert found.facts["site"] == "latitude 52.5, longitude 13.4"
    assert f"{SUN.sum() / 1000:.1f} kWh/m2" in found.table[2]
    assert any("`zone` is a guess" in doubt for doubt in found.doubts)
    day = read_weather(keys.pop("file"), DAY, **keys).at(DAY)
    assert day.outdoor_c == pytest.approx(AIR[24:48])


def test_inspect_proposes_half_of_the_weather_as_a_single_signal(save):
    found = inspect_file(save(*station("FG_LBERG", 0.36 * SUN)), {})
    keys = found.study["profiles"]["signals"]["district"]["ghi_w_m2"]
    assert (keys["unit"], keys["zone"], keys["stamps"]) == ("J/cm2", "UTC", "end")
