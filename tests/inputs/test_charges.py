from datetime import UTC, datetime

import pytest

from cosim.clock import Clock
from cosim.district.input_files import SignalFiles
from cosim.errors import InputError, gathered_warnings
from cosim.study.keys.data import Source

RUN = Clock(datetime(2019, 1, 14, tzinfo=UTC), 3600, 48)
HEADER = "plugged in,plugged out,energy\n"
CLEAN = HEADER + "2019-01-14 22:20,2019-01-15 01:30,12.5\n2019-01-15 10:00,2019-01-15 11:00,3\n"
EXPECTED = {21: (3.5, 12.5), 22: (2.5, 12.5), 23: (1.5, 12.5), 24: (0.5, 12.5), 33: (1, 3)}


@pytest.fixture
def read(tmp_path):
    def read(text, run=RUN, signals=("stay_h", "need_kwh"), **keys):
        """The two signals in each hour in which the car is there, and the warnings."""
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        source = Source(**{"file": str(path), "kind": "charges", "zone": "Europe/Oslo"} | keys)
        files = SignalFiles(run, run)
        with gathered_warnings() as warnings:
            rows = zip(*(files.read(source, s, "car").on(run, s) for s in signals), strict=True)
        return {hour: row for hour, row in enumerate(rows) if any(row)}, warnings

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (CLEAN, {}),
        ("My wallbox\n\nEnde;Beginn;Dauer;Geladen [Wh]\n15.01.2019 11:00;15.01.2019 10:00;1;3000\n"
         "15.01.2019 01:30;14.01.2019 22:20;3,17;12500\n", {}),
        ("b,a,kWh\n2019-01-15T00:30Z,2019-01-14T21:20Z,12.5\n2019-01-15T10:00Z,2019-01-15T09:00Z,3\n", {}),
        ("date,from,to,kWh\n2019-01-14,22:20,01:30,12.5\n2019-01-15,10:00,11:00,3\n", {}),
        ("start date,start time,end date,end time,kWh\n2019-01-14,22:20,2019-01-15,01:30,12.5\n"
         "2019-01-15,10:00,2019-01-15,11:00,3\n", {}),
        ("plug-in date,plug-in time,plug-out date,plug-out time,kWh\n"
         "2019-01-14,22:20,2019-01-15,01:30,12.5\n2019-01-15,10:00,2019-01-15,11:00,3\n", {}),
        ("user,in,full,out,x,y\nA,2019-01-14 22:20,2019-01-14 23:20,2019-01-15 01:30,1,12.5\n"
         "B,2019-01-14 23:20,2019-01-15 01:00,2019-01-15 04:30,1,broken 7\n"
         "A,2019-01-15 10:00,2019-01-15 10:30,2019-01-15 11:00,1,3\n",
         {"where": {"user": "a"}, "time_column": ["in", "out"], "column": "y"}),
    ],
)  # fmt: skip
def test_every_layout_gives_the_same_signals(read, text, keys):
    assert read(text, **keys) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("row", "changed", "warning"),
    [
        ("2019-01-15 20:00,NA,4", {}, "left out for lack of a time"),
        ("2019-01-15 20:00,2019-01-15 21:00,", {}, "left out for lack of a time or of the energy"),
        ("2019-01-15 20:00,2019-01-15 19:00,4", {}, "left out, as the end is not after"),
        ("2019-01-15 10:00,2019-01-15 11:00,3", {}, "left out as a repetition"),
        ("2019-01-15 10:30,2019-01-15 12:00,4", {33: (2, 7), 34: (1, 7)}, "joined"),
        ("2019-01-15 20:00,2019-01-15 20:30,40", {43: (0.5, 40)}, "with more energy than 22 kW"),
    ],
)
def test_odd_rows_are_counted(read, row, changed, warning):
    found, [text] = read(CLEAN + row)
    assert found == EXPECTED | changed
    assert f"line 4: 1 charge {warning}" in text


def test_a_stay_may_end_in_the_hour_that_autumn_repeats(read):
    run = Clock(datetime(2019, 10, 27, tzinfo=UTC), 3600, 24)
    assert read(CLEAN + "2019-10-27 02:40,2019-10-27 02:30,3", run)[0] == {
        0: (1.5, 3),
        1: (0.5, 3),
    }


def test_a_run_far_beyond_the_log_is_warned_of(read):
    found, [text] = read(CLEAN, RUN.window(0, 24 * 30))
    assert found == EXPECTED
    assert "the car is away for the rest" in text


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN + "2019-01-15 20:00,2019-01-35 21:00,4", {}, "line 4: .* is not a time"),
        (CLEAN + "2019-01-15 20:00,2019-01-15 21:00,-4", {}, "line 4: .* 0 or more"),
        (CLEAN + "2019-01-15 20:00,2019-01-15 21:00,4,5", {}, "line 4: a value has no column"),
        (CLEAN + "".join(f"2019-01-15 10:0{n},2019-01-15 12:00,1\n" for n in range(6)), {}, "car.where"),
        (CLEAN, {"zone": None}, "car.zone"),
        (CLEAN, {"unit": "kW"}, "no unit for need_kwh"),
        (CLEAN, {"signals": ["load_kw"]}, "gives no 'load_kw'"),
        (CLEAN.replace("2019", "2021"), {}, "has charges from 2021"),
        (CLEAN.replace("energy", "cost"), {}, "car.column"),
        (HEADER + "2019-01-15 20:00,2019-01-15 20:00,4", {}, "no row has two times"),
        ("start,hours,kWh\n2019-01-15 20:00,2.5,4\n", {}, "car.time_column"),
    ],
)  # fmt: skip
def test_bad_logs_are_refused(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)
