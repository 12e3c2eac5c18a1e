import gzip
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from series_files import whole_file

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.tables.cells import split_cells, split_quoted, split_unquoted
from cosim.inputs.tables.numbers import Numbers
from cosim.inputs.tables.table import read_table
from cosim.inputs.tables.text import read_text
from cosim.inputs.times.resampling import resample, resample_by_integral

START = datetime(2019, 1, 13, 22, tzinfo=UTC)
TABLE = "building,peak_kw\nMühlweg,96.5\nGroße Gasse,1200\n"


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "in.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def profile(timestamps, header="time"):
    return f"{header};b01.x\n" + "".join(f"{time};{i}\n" for i, time in enumerate(timestamps))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(save, encoding, end):
    data = TABLE.replace("\n", end).encode(encoding)
    assert read_text(save(data), 1000) == TABLE
    assert read_text(save(gzip.compress(data)), 1000) == TABLE


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"x" * 1001, "too large"),
        (b"PK\x03\x04abc", "not a text file"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(b"abc" * 99, mtime=0)[:-9], "damaged"),
        (TABLE.encode() + b"\xe9", "line 4: not valid utf-8"),
    ],
    ids=["large", "zip", "binary", "cut", "mixed"],
)
def test_unreadable_files(save, data, message):
    with pytest.raises(InputError, match=message):
        read_text(save(data), 1000)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "no.csv", 10)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path, 10)


def test_a_large_gzip_file_is_refused_without_being_held(save):
    path = save(gzip.compress(b"0" * 1_000_000) * 100)
    tracemalloc.start()
    with pytest.raises(InputError, match="too large"):
        read_text(path, 50_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "sep=;\nBuilding ; Peak kW;\nMühlweg;96,5;\n;;\nGroße Gasse;1.200;\n",
        'Our buildings, 2019\n\nbuilding\tpeak_kw\n"Mühlweg"\t96.5\n# note\nGroße Gasse\t1 200',
        'building,peak_kw\n"Mühlweg" , 96.5\nBuilding,Peak kW\nGroße Gasse,"1,200"\n',
        'building  peak_kw\n Mühlweg   96.5\n"Große Gasse" 1.2e3\n',
        "peak_kw|building\n96.5|Mühlweg\n1200|Große\xa0Gasse\n",
    ],
)
def test_table_spellings(save, text):
    table = read_table(save(text), ["building", "peak_kw"])
    assert sorted(table.columns) == ["building", "peak_kw"]
    assert table.text("building") == ["Mühlweg", "Große Gasse"]
    assert table.numbers("peak_kw").tolist() == [96.5, 1200]
    assert table.is_numeric("peak_kw") and not table.is_numeric("building")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\nx;1.234\n", r"line 2: .*'1.234'.*thousands"),
        ('a,b\nx,"1,234"\n', r"line 2: .*'1,234'.*thousands"),
        ("a,b\nx,1\n\ny,nan\n", "line 4: .*'nan'"),
        ("a,b\nx,1e999\n", "line 2: .*finite"),
        ("a,b\nx\n", "line 2: .*blank"),
        ("a,b,\nx,1,5,\n", "line 2: .*no column name"),
        ('a,b\n"x,1\ny,2\n', "line 2: .*quote"),
        ("a,b,B\nx,1,2\n", "'b' appears more than once"),
        ("a,c\nx,1\n", "no column 'b'"),
        ("a,b\nx,1\nTotal,1\n", "line 3: .*totals"),
        ("a,b\n", "no rows"),
        ("", "no header"),
    ],
)
def test_table_problems(save, text, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text), ["a", "b"]).numbers("b")


def test_another_column_settles_the_mark_and_blanks_take_a_default(save):
    table = read_table(save('a;b;c\n"two\nlines";1,234;0,5\ny;;1\n'), ["a"])
    np.testing.assert_array_equal(table.numbers("b", blank=np.nan), [1.234, np.nan])
    assert table.place(1).endswith("in.csv, line 4")


def test_a_typo_does_not_turn_numbers_into_text(save):
    assert read_table(save("a,b\nx,1\ny,2o\nz,\n"), ["a"]).is_numeric("b")


def test_fast_splitting_and_numbers_equal_their_twins(tmp_path):
    values = np.random.default_rng(1).normal(size=(200, 3)) * [1, 1e9, 1e-9]
    body = "".join(f"{a:.3f},{b},{c}\n" + "\n" * int(a > 1) for a, b, c in values)
    fast, plain = (split(tmp_path, body, ",", 2) for split in (split_unquoted, split_quoted))
    assert fast[0].to_pylist() == plain[0].to_pylist()
    assert fast[1].tolist() == plain[1].tolist()
    numbers = Numbers(split_cells(tmp_path, "a,b,c\n" + body, len))
    for name in "abc":
        assert numbers.read(name).tolist() == numbers.read_spelled(name).tolist()
    assert numbers.read("b").tolist() == values[:, 1].tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%MZ",
        "%Y-%m-%d %H:%M:%S.000+00:00",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H.%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M",
        "unix",
        "spreadsheet",
    ],
)
def test_time_spellings(save, spelling):
    times = [START + timedelta(minutes=15 * i) for i in range(12)]
    spell = {
        "unix": lambda time: int(time.timestamp()),
        "spreadsheet": lambda time: f"{time.timestamp() / 86400 + 25569:.5f}",
    }.get(spelling, lambda time: time.strftime(spelling))
    series = whole_file(save(profile(map(spell, times))), 900, "UTC")
    assert series.clock == Clock(START, 900, 12)
    assert series.columns["b01.x"].tolist() == list(range(12))


@pytest.mark.parametrize(
    "text",
    [
        profile(["2019-01-13 22:00", "2019-01-13 23:00"], "Time (UTC)"),
        profile(["2019-01-13 23:00", "2019-01-14"], "time [UTC+1]"),
        profile(["2019-01-13 18:30-03:30", "2019-01-13 24:00 CET"], ""),
        profile(["13.01.2019;22:00", "13.01.2019;23:00"], "Date;time_utc"),
        "b01.x,remarks,time\n1,checked,2019-01-13T23:00Z\n0,,2019-01-13T22:00Z\n",
    ],
)
def test_time_columns_that_need_no_zone(save, text):
    series = whole_file(save(text), 3600, None)
    assert series.clock == Clock(START, 3600, 2)
    assert {name: x.tolist() for name, x in series.columns.items()} == {"b01.x": [0, 1]}


@pytest.mark.parametrize("day", [(3, 30), (10, 26)])
@pytest.mark.parametrize("direction", [1, -1])
def test_both_clock_changes(save, day, direction):
    clock = Clock(datetime(2019, *day, tzinfo=UTC), 900, 200)
    local = [clock.time(i).astimezone(ZoneInfo("Europe/Vienna")) for i in range(200)][::direction]
    series = whole_file(save(profile(f"{t:%Y-%m-%d %H:%M}" for t in local)), 900, "Europe/Vienna")
    assert series.clock == clock
    assert series.columns["b01.x"].tolist() == list(range(200))[::direction]


@pytest.mark.parametrize("spelling", ["0{}/02/2019", "02/0{}/2019"])
def test_consecutive_days_settle_the_date_order(save, spelling):
    series = whole_file(save(profile(spelling.format(day) for day in (3, 4))), 3600, "UTC")
    assert series.clock == Clock(datetime(2019, 2, 3, tzinfo=UTC), 3600, 48)


@pytest.mark.parametrize(
    ("timestamps", "zone", "message"),
    [
        (["2019-01-01 00:00", "2019-01-01 01:00"], None, "line 2: .*profiles.zone"),
        (["2019-01-01 00:00", "2019-01-01 01:00"], "Vienna", "unknown time zone"),
        (["01/02/2019 00:00", "01/02/2019 01:00"], "UTC", "line 2: .*ambiguous"),
        (["2019-03-31 01:00", "2019-03-31 02:00"], "Europe/Vienna", "line 3: .*does not exist"),
        ([f"2019-01-01 0{h}:00" for h in (0, 1, 3)], "UTC", "line 4: .*gap.*02:00 UTC"),
        ([f"2019-01-01 0{h}:00" for h in (0, 1, 1)], "UTC", "line 4: .*duplicate.*line 3"),
        (["2019-02-28", "2019-02-29"], "UTC", "line 3: .*not a date"),
        (["2019-01-01 00:00", "2019-01-01 25:00"], "UTC", "line 3: .*not a time"),
        (["2019-01-01"], "UTC", "at least two"),
    ],
)
def test_time_problems(save, timestamps, zone, message):
    with pytest.raises(InputError, match=message):
        whole_file(save(profile(timestamps)), 900, zone)


def test_only_whole_steps_are_kept(save):
    timestamps = [f"2019-01-13 22:{minute}Z" for minute in (10, 20, 30, 40)]
    series = whole_file(save(profile(timestamps)), 900, None)
    assert series.clock == Clock(START + timedelta(minutes=15), 900, 2)
    assert series.columns["b01.x"] == pytest.approx([10 / 15, (20 + 15) / 15])


@pytest.mark.parametrize("step_s", [60, 300, 600, 900, 1350, 3600])
@pytest.mark.parametrize("lead_s", [0, 7, 900])
def test_resampling_equals_the_mean_of_seconds(step_s, lead_s):
    values = np.random.default_rng(step_s).random(96)
    source, target = Clock(START, 900, 96), Clock(START + timedelta(seconds=lead_s), step_s, 20)
    seconds = np.repeat(values, 900)[lead_s : lead_s + 20 * step_s]
    for method in (resample, resample_by_integral):
        # Rounding only.
        assert method(values, source, target) == pytest.approx(seconds.reshape(20, -1).mean(1))


def test_reference_profiles_equal_pandas(reference_data):
    path = reference_data / "booster" / "profiles.csv.gz"
    series = whole_file(path, 900, None)
    frame = pd.read_csv(path, index_col="time", float_precision="round_trip")
    assert series.clock == Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 35040)
    assert list(series.columns) == list(frame)
    np.testing.assert_array_equal(np.transpose(list(series.columns.values())), frame)
