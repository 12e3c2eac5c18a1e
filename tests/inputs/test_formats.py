"""Workbooks, Parquet, units, meters and typical years, against pandas and hand calculations."""

import zipfile
from datetime import UTC, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from series_files import whole_file

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.dhwcalc import read_dhwcalc
from cosim.inputs.profiles.files import read_profiles
from cosim.inputs.series.file import TimeSeriesFile
from cosim.inputs.series.gaps import usable
from cosim.inputs.series.signal import SignalKeys, read_signal
from cosim.inputs.tables.options import ReadOptions
from cosim.inputs.tables.table import read_table
from cosim.inputs.times.typical_year import repeat_year, standard_offset_s
from cosim.inputs.units import convert, in_text


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def only(series):
    (values,) = series.columns.values()
    return values


def signal(tmp_path, text, name="load_kw", reading=None, meter=False, **keys):
    (path := tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    keys = SignalKeys(**keys, kind="meter" if meter else None)
    series = read_signal([TimeSeriesFile(path, reading or ReadOptions("UTC"))], name, keys)
    return usable(series, series.clock, series.clock, "refuse", "key")[0]


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26", "2024-02-28"])
@pytest.mark.parametrize("form", ["xlsx", "date and time", "parquet", "naive parquet"])
def test_every_format_gives_the_same_series(tmp_path, day, form):
    index = pd.date_range(day, periods=200, freq="15min", tz="Europe/Berlin")
    values = np.random.default_rng(1).uniform(1, 9, 200).round(3)
    local, path = index.tz_localize(None).to_pydatetime(), tmp_path / "data"
    if form == "xlsx":
        rows = [["Export"], [], ["Time", "b01.load_kw"], *zip(local, values, strict=True)]
        workbook(path, Notes=[["read me"]], Data=rows)
    elif form == "date and time":
        rows = [(t.date(), time(t.hour, t.minute), v) for t, v in zip(local, values, strict=True)]
        workbook(path, Data=[["Datum", "Uhrzeit", "b01.load_kw"], *rows])
    else:
        frame = pd.DataFrame({"b01.load_kw": values, "note": "1,5"}, index)
        (frame if form == "parquet" else frame.tz_localize(None)).to_parquet(path)
    series = whole_file(path, 900, "Europe/Berlin")
    assert series.clock.start == index[0]
    assert series.columns["b01.load_kw"].tolist() == values.tolist()


def test_tables_and_sheets(tmp_path):
    rows = [["Name", "Length m"], ['a "b", c', 1.234], [7, "2,5"], ["x", "#DIV/0!"]]
    table = read_table(workbook(tmp_path / "t.xlsx", Pipes=rows[:3]), ["name"])
    assert table.text("name") == ['a "b", c', "7"]
    assert table.numbers("length_m").tolist() == [1.234, 2.5]
    path = workbook(tmp_path / "t.xlsx", Old=rows[:2], New=rows)
    with pytest.raises(InputError, match="'Old', 'New' could each be meant"):
        read_table(path, ["name"])
    with pytest.raises(InputError, match=r"sheet 'New', row 4.*#DIV/0!"):
        read_table(path, ["name"], ReadOptions(sheet="new")).numbers("length_m")
    pd.DataFrame({"Name": ["a", "b"], "x": [1.5, None]}).to_parquet(path)
    assert read_table(path, ["name"]).numbers("x", blank=0).tolist() == [1.5, 0]


def test_packed_files_past_the_limit_or_damaged_are_refused(tmp_path):
    path = tmp_path / "t"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(51_000_000))
    with pytest.raises(InputError, match="50 MB unpacked"):
        read_table(path, [])
    pd.DataFrame({"a": pd.Categorical(["x" * 10_000] * 2000)}).to_parquet(path)
    with pytest.raises(InputError, match="10 MB unpacked"):
        read_table(path, [])
    for mark, name in ((b"PK\3\4", "xlsx"), (b"PAR1", "Parquet"), (b"\xd0\xcf\x11\xe0", "xls")):
        path.write_bytes(mark + b"broken")
        with pytest.raises(InputError, match=name):
            read_table(path, [])


@pytest.mark.parametrize(
    ("header", "name", "expected"),
    [
        ("load_[w]", "load_kw", 0.018),
        ("load_(kwh)", "load_kw", 72),
        ("import_t1_wh", "load_kw", 0.072),
        ("house_c", "load_kw", 18),
        ("tap_[l/h]", "water_kg_s", 0.005),
        ("tap_[m³]", "water_kg_s", 20),
        ("air_[k]", "outdoor_c", -255.15),
        ("air_[°f]", "outdoor_c", -70 / 9),
        ("italien_(nord)_[€/mwh]_x", "import_eur_kwh", 0.018),
        ("mix_[gco2eq/kwh]", "import_co2_kg_kwh", 0.018),
    ],
)
def test_18_in_a_quarter_hour(header, name, expected):
    assert convert(np.array([18.0]), in_text(header), name, 900) == pytest.approx(expected)


@pytest.mark.parametrize(("unit", "cause"), [("l/h", "no unit for"), ("hp", "not a known unit")])
def test_a_wrong_unit_is_named(tmp_path, unit, cause):
    with pytest.raises(InputError, match=cause):
        signal(tmp_path, f"time,x [{unit}]\n2019-01-01 00:00,1\n2019-01-01 01:00,1")


def test_mapping_and_units_of_a_profile_file(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "Zeit;Haus 1 (kWh);b02.load_kw [W];b01.pv_kw;Rest\n"
        "1.1.2019 0:00;2;500;30;-\n1.1.2019 0:30;3;250;40;1"
    )
    series, _ = read_profiles([path], ReadOptions("UTC"), {"b01.load_kw": "Haus 1"}, {"pv_kw": "W"})
    assert {name: values.tolist() for name, values in series.columns.items()} == {
        "b01.load_kw": [4, 6], "b02.load_kw": [0.5, 0.25], "b01.pv_kw": [0.03, 0.04],
    }  # fmt: skip
    with pytest.raises(InputError, match="names no signal 'pv_kv'"):
        read_profiles([path], ReadOptions("UTC"), {"b01.load_kw": "Haus 1"}, {"pv_kv": "W"})


def test_options_settle_what_a_file_leaves_open(tmp_path):
    text = "time;Wärme\n01/02/2019 01:00;1.234\n01/02/2019 02:00;2.000".encode("cp850")
    stated = {"zone": "UTC", "encoding": "cp850", "stamps": "end"}
    with pytest.raises(InputError, match="date_order"):
        signal(tmp_path, text, reading=ReadOptions(**stated))
    with pytest.raises(InputError, match="`decimal`"):
        signal(tmp_path, text, reading=ReadOptions(**stated, date_order="dmy"))
    reading = ReadOptions(**stated, date_order="dmy", decimal=",")
    found = signal(tmp_path, text, reading=reading, add=["Wärme"])
    assert found.clock.start == datetime(2019, 2, 1, tzinfo=UTC)
    assert only(found).tolist() == [1234, 2000]


def test_a_price_file_with_spaces_after_its_separators(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "Datum von; Datum bis; Polen [€/MWh]\n"
        "14.01.2019 00:00; 14.01.2019 01:00; -5,5\n14.01.2019 01:00; 14.01.2019 02:00; 20"
    )
    found = read_signal(
        [TimeSeriesFile(path, ReadOptions("UTC"), ["Polen"])], "a_eur_kwh", SignalKeys(["Polen"])
    )
    assert only(found) == pytest.approx([-0.0055, 0.02])


def test_meter_registers(tmp_path):
    text = "time,In kWh,Out kWh\n2019-01-01 0:00,10,5\n2019-01-01 0:30,12,5\n2019-01-01 1:00,15,6"
    found = signal(tmp_path, text, add=["in"], subtract=["out"], meter=True)
    assert only(found).tolist() == [4, 4]
    assert found.clock.end == datetime(2019, 1, 1, 1, tzinfo=UTC)
    with pytest.raises(InputError, match="line 4: the register 'in_kwh' falls from 12 to 1,"):
        signal(tmp_path, text.replace(",15,", ",1,"), add=["in"], meter=True)
    with pytest.raises(InputError, match="set `unit`"):
        signal(tmp_path, text.replace(" kWh", ""), add=["in"], meter=True)
    with pytest.raises(InputError, match="set `column`"):
        signal(tmp_path, text, meter=True)


@pytest.mark.parametrize("start", ["2019-01-01", "2024-01-01", "2021-07-15"])
@pytest.mark.parametrize("year", [2020, 2023])
def test_a_typical_year_keeps_dates_and_energy(start, year):
    def hours(first):
        first = pd.Timestamp(first, tz="Etc/GMT-1")
        return pd.date_range(first, first + pd.DateOffset(years=1), freq="h", inclusive="left")

    held, wanted = hours(start), hours(f"{year}-01-01")
    values = np.random.default_rng(year).random(len(held))
    by_date = dict(zip(zip(held.month, held.day, held.hour, strict=True), values, strict=True))
    dates = zip(wanted.month, wanted.day, wanted.hour, strict=True)
    expected = [by_date.get(date, by_date[2, 28, date[2]]) for date in dates]
    source = Clock(held[0].to_pydatetime(), 3600, len(held))
    target = Clock(wanted[0].to_pydatetime(), 900, 4 * len(wanted))
    laid = repeat_year(values, source, target, standard_offset_s("Europe/Vienna", year))
    assert np.array_equal(laid, np.repeat(expected, 4))
    with pytest.raises(InputError, match="give a whole year"):
        repeat_year(values[:5000], source.window(0, 5000), target, 0)


def test_dhwcalc_takes_its_step_from_its_length(tmp_path):
    (path := tmp_path / "d.txt").write_text("    36\r\n" * 8760 + "\n")
    found = read_dhwcalc(path, "water_kg_s", None, ReadOptions(), 0)
    assert found.clock.step_s == 3600 and only(found) == pytest.approx(0.01)
    path.write_text("36\n" * 8759)
    with pytest.raises(InputError, match="8,759 values are not a year"):
        read_dhwcalc(path, "water_kg_s", None, ReadOptions(), 0)
