"""Files as portals, exchanges and home systems write them, against the values put into them."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from series_files import signal_values

import cosim
from cosim.errors import InputError, gathered_warnings

BERLIN = "Europe/Berlin"
SPRING, AUTUMN, WINTER = "2024-03-29T23:00", "2024-10-25T22:00", "2024-01-14T23:00"


def quarters(start, count=288, freq="15min"):
    """Starts and ends in local time, and a power in kW for each."""
    edges = pd.date_range(start, periods=count + 1, freq=freq, tz="UTC").tz_convert(BERLIN)
    return edges[:-1], edges[1:], np.random.default_rng(count).integers(1, 2000, count) * 0.004


@pytest.fixture
def save(tmp_path):
    def write(*lines, name="export.csv"):
        (path := tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write


def comma(value):
    return f"{value:.4f}".replace(".", ",")


# A header, a row from its start, end and power, and the keys that the layout needs.
LAYOUTS = {
    "date and time": (
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (kWh)",
        lambda a, b, kw: f"{a:%d.%m.%Y;%H:%M};{b:%d.%m.%Y;%H:%M};{comma(kw / 4)}",
        {"zone": BERLIN},
    ),
    "named end": (
        "Fin de période;Puissance (W)",
        lambda a, b, kw: f"{b:%d/%m/%Y %H:%M};{1000 * kw:.0f}",
        {"zone": BERLIN},
    ),
    "end on the start's clock": (
        "Einde;kW",
        lambda a, b, kw: f"{a.tz_localize(None) + pd.Timedelta('15min')};{comma(kw)}",
        {"zone": BERLIN},
    ),
    "range, zone in the name": (
        '"MTU (CET)","Area","Load [MW] - Zone"',
        lambda a, b, kw: f'"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","X","{kw / 1000:.7f}"',
        {},
    ),
    "range, zone in the cell": (
        "Periode,kW",
        lambda a, b, kw: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (CET/CEST),{kw}",
        {},
    ),
    "CET all year in each cell": ("time,kW", lambda a, b, kw: f"{a:%F %R} CET,{kw}", {}),
    "inclusive end, unit column": (
        "Name,Someone\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,NOTES",
        lambda a, b, kw: f"Electric,{a:%F,%R},{a + pd.Timedelta('14min'):%R},{kw / 4},kWh",
        {"zone": BERLIN},
    ),
    "unit that changes": (
        "Alkuaika;Määrä;Yksikkö",
        lambda a, b, kw: (
            f"{a.isoformat()};" + (f"{comma(kw / 4)};kWh" if a.hour % 2 else f"{250 * kw:.0f};Wh")
        ),
        {},
    ),
    "units row": (
        "Zeit;Bezug\n[UTC];[Wh]",
        lambda a, b, kw: f"{a.tz_convert(None)};{250 * kw:.0f}",
        {},
    ),
    "unit and zone above": (
        "Identifiant;Unite;Fuseau horaire\n123;W;Europe/Paris\nHorodate;Valeur",
        lambda a, b, kw: f"{a:%F %T};{1000 * kw:.0f}",
        {},
    ),
    "unit in a title": (
        "Anschluss: 15 kW\nAlle Werte in kWh\nZeitzone: UTC+1\nZeit;Wert",
        lambda a, b, kw: f"{a.tz_convert('Etc/GMT-1'):%F %R};{comma(kw / 4)}",
        {},
    ),
    "unit in each cell": ("time;Wert", lambda a, b, kw: f"{a.isoformat()};{comma(kw)} kW", {}),
    "UTC beside local": (
        "HourDK;HourUTC;Area;kW",
        lambda a, b, kw: f"{a:%F %R};{a.tz_convert(None)};DK1;{comma(kw)}",
        {},
    ),
    "compact, beside a station's number": (
        "STATIONS_ID;MESS_DATUM_UTC;P;eor",
        lambda a, b, kw: f"  44;{a.tz_convert(None):%Y%m%d%H%M};  {kw:.4f};eor",
        {},
    ),
    "parts": (
        "Year,Month,Day,Hour,Minute,P (kW)",
        lambda a, b, kw: f"{a.year},{a.month},{a.day},{a.hour},{a.minute},{kw}",
        {"zone": BERLIN},
    ),
    "24:00": (
        "Data;Ora;kW",
        lambda a, b, kw: (
            f"{(t := a.tz_convert('Etc/GMT-1')):%d/%m/%Y};"
            f"{t.hour + (t.minute == 45):02}:{(t.minute + 15) % 60:02};{comma(kw)}"
        ),
        {"zone": "Etc/GMT-1"},
    ),
    "a spreadsheet's day number": (
        "Date,From,kW",
        lambda a, b, kw: f"{a.toordinal() - 693_594},{a:%R},{kw}",
        {"zone": BERLIN},
    ),
    "weekday": (
        "Ajankohta;Kulutus (kWh)",
        lambda a, b, kw: f"tiistai {a.day}.{a.month}.{a:%Y %R};{comma(kw / 4)}",
        {"zone": BERLIN},
    ),
    "second row of titles": (
        "termin,North,South\n,Power (MW),Remark",
        lambda a, b, kw: f"{a:%Y%m%d%H%M%S},{kw / 1000:.7f},",
        {"zone": BERLIN},
    ),
    "short parts, zone column": (
        "Year,m,d,Time,Time zone,kW",
        lambda a, b, kw: f"{(t := a.tz_convert(None)).year},{t.month},{t.day},{t:%R},UTC,{kw}",
        {},
    ),
    "range without spaces": (
        "Date;Time;Yield today (kW)",
        lambda a, b, kw: f"{a:%d.%m.%Y;%R}-{b:%R};{kw:.3f}0",
        {"zone": BERLIN},
    ),
    "no header": ("", lambda a, b, kw: f"{a.isoformat()},A,{kw}", {"unit": "kW"}),
}


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_power_through_a_change_of_clocks(
    save, layout, direction, start
):
    header, row, keys = LAYOUTS[layout]
    starts, ends, kw = quarters(start)
    path = save(header, *list(map(row, starts, ends, kw))[::direction])
    with gathered_warnings() as warnings:
        assert signal_values(path, start, 288, **keys) == pytest.approx(kw)
    assert not warnings


def test_cet_is_standard_time_where_the_rows_say_so(save):
    for start in (SPRING, AUTUMN):
        starts, _, kw = quarters(start)
        rows = (f"{t:%F %R},{p}" for t, p in zip(starts.tz_convert("Etc/GMT-1"), kw, strict=True))
        assert signal_values(save("Time (CET),kW", *rows), start, 288) == pytest.approx(kw)


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("hours", ["range", "counted"])
def test_hours_of_the_day(save, start, hours):
    starts, _, price = quarters(start, 72, "h")
    counted = pd.Series(1, starts).groupby(starts.date).cumsum()
    names = [f"{t.hour:02}\xa0-\xa0{(t.hour + 1) % 24:02}" for t in starts]
    rows = zip(starts, names if hours == "range" else counted, price, strict=True)
    lines = [f"{t:%d-%m-%Y};{hour};{comma(value)}" for t, hour, value in rows]
    if start == SPRING and hours == "range":
        lines.insert(26, "31-03-2024;02 - 03;")
    path = save("Prices in EUR/MWh;;", ";Hours;SYS", *lines)
    found = signal_values(path, start, 72, "a_eur_kwh", 3600, zone=BERLIN)
    assert found == pytest.approx(price / 1000)


def test_local_days_and_a_column_for_each_hour(save):
    path = save("Tag;kWh", "29.03.2024;24", "30.03.2024;48", "31.03.2024;69")
    found = signal_values(path, "2024-03-28T23:00", 71, step_s=3600, zone=BERLIN)
    assert found == pytest.approx([1] * 24 + [2] * 24 + [3] * 23)
    kw = quarters(WINTER, 48)[2]
    days = (f"{15 + n}.01.2024;kW;" + ";".join(map(comma, kw[24 * n :][:24])) for n in (0, 1))
    path = save("Datum;Einheit;" + ";".join(f"{h:02}:00" for h in range(1, 25)), *days)
    assert signal_values(path, WINTER, 48, step_s=3600, zone=BERLIN) == pytest.approx(kw)


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_step_that_changes_is_no_gap_and_a_gap_is_no_step(save, stamps):
    starts, ends, kw = quarters(WINTER, 96)
    kw[:48] = np.repeat(kw[:48:4], 4)
    hours = [(starts[n], ends[n + 3], kw[n]) for n in range(0, 48, 4)]
    rows = [*hours, *zip(starts[48:], ends[48:], kw[48:] / 4, strict=True)]
    lines = [f"{(a if stamps == 'start' else b).isoformat()},{kwh}" for a, b, kwh in rows]
    assert signal_values(save("time,kWh", *lines), WINTER, 96, stamps=stamps) == pytest.approx(kw)
    del lines[30:33]
    with pytest.raises(InputError, match=r"gap of 3600 s.*3 steps of the run"):
        signal_values(save("time,kWh", *lines), WINTER, 96, stamps=stamps)


@pytest.mark.parametrize("seed", range(5))
def test_a_log_of_changes_equals_its_seconds(save, seed):
    rng = np.random.default_rng(seed)
    times_s = np.unique([0, *rng.integers(0, 86_400, 300), 86_400])
    watts = rng.integers(0, 5000, len(times_s))
    times = [f"{t:%FT%T}.123Z" for t in pd.to_datetime(times_s, unit="s", origin="2024-01-15")]
    kwh = 500 + np.append(0, np.cumsum(watts[:-1] * np.diff(times_s))) / 3.6e6
    path = save(
        "entity_id,state,last_changed",
        *(f"sensor.power,{w},{t}" for w, t in zip(watts, times, strict=True)),
        *(f"sensor.energy,{e},{t}" for e, t in zip(kwh, times, strict=True)),
    )
    expected = np.repeat(watts[:-1], np.diff(times_s)).reshape(96, -1).mean(axis=1) / 1000
    power = {"where": {"entity_id": "sensor.power"}, "unit": "W"}
    meter = {"where": {"entity_id": "sensor.energy"}, "unit": "kWh", "kind": "meter"}
    for keys in (power, meter):
        assert signal_values(path, "2024-01-15", 96, **keys) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"several series.*`key.where: {entity_id: \[sensor.power"):
        signal_values(path, "2024-01-15", 96, unit="W")


@pytest.mark.parametrize("turns", [True, False])
def test_registers_that_take_turns_or_fill_every_row(save, turns):
    starts, _, kw = quarters(AUTUMN)
    lines = []
    for time, own in zip(starts, kw, strict=True):
        day = 7 <= time.hour < 22
        parts = {"Offtake Day": own * day, "Offtake Night": own * (not day), "Injection": 0.5}
        lines += [
            f"{time:%F %R};{k};{comma(v / 4)};kWh" for k, v in parts.items() if v or not turns
        ]
    keys = {"zone": BERLIN, "where": {"register": ["offtake day", "Offtake Night"]}}
    path = save("From;Register;Volume;Unit", *lines)
    assert signal_values(path, AUTUMN, 288, **keys) == pytest.approx(kw)
    with pytest.raises(InputError, match="several series"):
        signal_values(path, AUTUMN, 288, zone=BERLIN)
    with pytest.raises(InputError, match="did you mean 'injection'"):
        signal_values(path, AUTUMN, 288, zone=BERLIN, where={"Register": "Injektion"})
    del lines[60]
    with pytest.raises(InputError, match="gap of 1800 s"):
        signal_values(save("From;Register;Volume;Unit", *lines), AUTUMN, 288, **keys)


def test_several_files_may_overlap_differ_in_unit_and_be_packed(save, tmp_path):
    starts, _, kw = quarters(WINTER, 96)
    kwh = (400 + np.append(0, kw.cumsum() / 4)).round(6)
    times = [t.isoformat() for t in (*starts, starts[-1] + pd.Timedelta("15min"))]
    first = save("time,Stand (kWh)", *map("{},{}".format, times[:50], kwh), name="a.csv")
    with zipfile.ZipFile(second := tmp_path / "b.zip", "w") as archive:
        rows = map("{},{:.0f}".format, times[50:], 1000 * kwh[50:])
        archive.writestr("data.txt", "\n".join(["time,Stand (Wh)", *rows]))
        archive.writestr("about.txt", "a meter")
    found = signal_values([second, first, first], WINTER, 96, kind="meter", column="Stand")
    assert found == pytest.approx(kw)


def test_dates_without_a_year_fit_any_year_after_their_design_days(save):
    hours = [(day, hour) for day in (21, 14, 15, 16) for hour in range(1, 25)]
    lines = [f" 01/{day}  {hour:02}:00:00,{3.6e6 * (day + hour % 5)}" for day, hour in hours]
    path = save("Date/Time,Electricity:Facility [J](Hourly)", *lines)
    found = signal_values(path, "2031-01-15", 24, step_s=3600)
    assert found == pytest.approx([15 + hour % 5 for hour in range(1, 25)])
    with pytest.raises(InputError, match="no value for 22 January"):
        signal_values(path, "2031-02-15", 24, step_s=3600)


@pytest.fixture
def weeks(save):
    """Three weeks in which only the hour and the weekend matter, and a file that lacks some."""
    times = pd.date_range("2024-01-01", periods=21 * 24, freq="h")
    kw = (1.0 + (times.hour * 7) % 5 + 10 * (times.weekday > 4)).to_numpy()

    def write(cells, values=kw):
        rows = (
            f"{t:%FT%R}Z,{cells.get(n, v)},oops"
            for n, (t, v) in enumerate(zip(times, values, strict=True))
        )
        return save("time,value,broken", *(row for row in rows if ",drop," not in row), "Total,1,2")

    return write, kw


@pytest.mark.parametrize("cell", ["drop", "", "-999", "-9999.0", "n/e", "unavailable", "NaN"])
def test_gaps_are_refused_in_the_run_only_or_filled_and_counted(weeks, cell):
    write, kw = weeks
    path, day = write(dict.fromkeys([243, 244], cell)), {"steps": 24, "step_s": 3600}
    assert signal_values(path, "2024-01-12", **day).tolist() == kw[264:288].tolist()
    with pytest.raises(InputError, match=r"line 245: .*2 steps.*`key.gaps`") as refused:
        signal_values(path, "2024-01-11", **day)
    assert len(refused.value.problems) == 1
    with gathered_warnings() as warnings:
        assert signal_values(path, "2024-01-11", **day, gaps="typical") == pytest.approx(
            kw[240:264]
        )
        found = signal_values(path, "2024-01-11", **day, gaps="interpolate")
    assert found[2:6] == pytest.approx(np.linspace(kw[242], kw[245], 4))
    assert [text.partition(": ")[2] for text in warnings] == ["2 values of load_kw (2 h)"] * 2


def test_a_real_reading_of_minus_999_stays(weeks):
    write, kw = weeks
    found = signal_values(write({3: -999}, -100 * kw), "2024-01-01", 24, "net_kw", 3600, unit="W")
    assert found[3] == pytest.approx(-0.999)


@pytest.mark.parametrize("cell", ["drop", "unknown", "0"])
def test_a_meter_keeps_what_it_counted_across_a_gap(weeks, cell):
    write, kw = weeks
    path = write(dict.fromkeys([243, 244], cell), 900 + np.append(0, kw.cumsum())[:-1])
    keys = {"steps": 24, "step_s": 3600, "kind": "meter", "unit": "kWh"}
    assert signal_values(path, "2024-01-11", gaps="typical", **keys) == pytest.approx(kw[240:264])
    found = signal_values(path, "2024-01-11", gaps="interpolate", **keys)
    assert found[2:5] == pytest.approx([kw[242:245].mean()] * 3)
    with pytest.raises(InputError, match="line 245"):
        signal_values(path, "2024-01-11", **keys)


@pytest.mark.parametrize("first_kwh", [0, 5000])
def test_a_register_is_no_load_unless_the_key_says_so(weeks, first_kwh):
    write, kw = weeks
    path, day = write({}, first_kwh + kw.cumsum()), ("2024-01-02", 24, "load_kw", 3600)
    with pytest.raises(InputError, match=r"line 2: 'value' only rises.*`key.kind` to meter"):
        signal_values(path, *day)
    assert signal_values(path, *day, kind="intervals")[0] == first_kwh + kw[:25].sum()


def test_a_daily_counter_is_a_register_and_a_changed_meter_is_no_consumption(weeks):
    write, kw = weeks
    day, meter = ("2024-01-11", 24, "load_kw", 3600), {"kind": "meter", "unit": "kWh"}
    sunny = np.where(np.arange(len(kw)) % 24 < 18, kw, 0)
    path = write({}, (sunny.reshape(-1, 24).cumsum(axis=1).ravel() - sunny).round(6))
    with pytest.raises(InputError, match="only rises"):
        signal_values(path, *day)
    assert signal_values(path, *day, **meter) == pytest.approx(sunny[240:264])
    path = write({}, kw.cumsum() + 9000 * (np.arange(len(kw)) > 250))
    with pytest.raises(InputError, match=r"line 253: .* jumps from"):
        signal_values(path, *day, **meter)
    assert signal_values(path, *day, **meter, gaps="typical") == pytest.approx(kw[241:265])


def test_columns_of_currency_and_status_count(save):
    rows = [f"2024-01-01T{h:02}:00Z;{h % 3};SEK;{'invalid' if h == 9 else 'ok'}" for h in range(24)]
    path, day = save("time;total;Currency;Status", *rows), ("2024-01-01", 24, "a_eur_kwh", 3600)
    with pytest.raises(InputError, match="in SEK, not in euros"):
        signal_values(path, *day)
    with pytest.raises(InputError, match="line 11: its status"):
        signal_values(path, *day, scale=0.09)


def test_prices_that_cannot_be_euros_a_kilowatt_hour(weeks, save):
    write, kw = weeks
    day = ("2024-01-01", 24, "import_eur_kwh", 3600)
    with pytest.raises(InputError, match=r"line \d+: .*too high.*`key.unit`"):
        signal_values(write({}, 20 * kw), *day)
    assert signal_values(write({}, 20 * kw), *day, unit="EUR/kWh")[0] == 20
    assert signal_values(write({}, 20 * kw), *day, scale=0.001)[0] == 20  # scaled later
    path = save("time;Pris (øre/kWh)", *(f"2024-01-01T{h:02}:00Z;150" for h in range(24)))
    with pytest.raises(InputError, match=r"not in euros; set `key.scale`"):
        signal_values(path, *day)
    assert signal_values(path, *day, scale=0.134)[0] == 1.5


@pytest.mark.parametrize(
    ("keys", "first", "factor"),
    [({"unit": "kW"}, 4, 0.25), ({"zone": BERLIN}, 8, 1), ({"stamps": "end"}, 5, 1)],
)
def test_a_key_wins_over_the_file_with_a_warning(save, keys, first, factor):
    starts, _, kw = quarters(WINTER, 96)
    path = save(
        "Time zone: UTC", "Start,Load (kWh)", *map("{},{}".format, starts.tz_convert(None), kw / 4)
    )
    with gathered_warnings() as warnings:
        assert signal_values(path, "2024-01-15", 8, **keys) == pytest.approx(
            factor * kw[first:][:8]
        )
    [warning] = warnings
    assert f"{next(iter(keys))}` says" in warning


def test_an_offset_in_the_columns_name_is_part_of_its_times(save):
    starts, _, kw = quarters(WINTER, 96)
    path = save("HourUTC,kW", *map("{},{}".format, starts.tz_convert(None), kw))
    with gathered_warnings() as warnings:
        assert signal_values(path, WINTER, 96, zone=BERLIN) == pytest.approx(kw)
    assert "'HourUTC' are in UTC" in warnings[0]


def test_a_refused_file_gives_one_message_and_a_filled_one_is_shown(weeks, cli, tmp_path):
    study = {"time": {"start": "2024-01-11", "days": 1}, "grid": {"building_kw": "load_kw"}}
    source = {"file": str(weeks[0]({243: "-999"})), "column": "value"}
    study["profiles"] = {"signals": {"all": {"load_kw": source}}}
    (path := tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    code, output = cli("check", path)
    assert code == 2 and output.count("error:") == 1 and "'-999'" in output
    filled = "--set=profiles.signals.all.load_kw.gaps=typical"
    said = "export.csv were filled with typical values: 1 value of load_kw (1 h)"
    assert said in cli("check", path, filled)[1]
    assert said in cli("run", path, filled, "--out", tmp_path / "out")[1]
    cli("report", tmp_path / "out")
    assert said in (tmp_path / "out" / "report.html").read_text()


def test_a_profile_file_needs_only_the_columns_that_are_used(small):
    small.use_profiles(small.profiles.assign(**{"b09.load_kw [hp]": "?", "remark": 1}))
    run = small.run("simple", {"time.days": 0.25})
    assert run.timeseries["b02.load_kw"].tolist() == small.profiles["b02.load_kw"][:24].tolist()


@pytest.mark.parametrize("layout", ["date and time", "inclusive end, unit column", "named end"])
def test_what_inspect_proposes_runs_and_gives_the_files_energy(save, cli, tmp_path, layout):
    header, row, _ = LAYOUTS[layout]
    starts, ends, kw = quarters(SPRING)
    code, output = cli("inspect", save(header, *map(row, starts, ends, kw)))
    assert code == 0 and f"{kw.sum() / 4:.1f} kWh" in output and "names no time zone" in output
    (path := tmp_path / "study.yaml").write_text(output.partition("study file:")[2])
    run = cosim.run(path, out=tmp_path / "out")
    assert run.timeseries["b01.load_kw"].to_numpy() == pytest.approx(kw)


def test_inspect_sees_that_a_file_has_no_summer_time(save, cli):
    header, row, _ = LAYOUTS["24:00"]
    code, output = cli("inspect", save(header, *map(row, *quarters(SPRING))))
    assert code == 0 and "a time without summer time" in output and "zone: UTC" in output
