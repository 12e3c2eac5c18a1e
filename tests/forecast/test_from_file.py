"""Forecasts from a file. The truth is 7 throughout, so that is what naive gives."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.clock import Clock
from cosim.district.inputs import WEATHER_SIGNALS, Inputs
from cosim.errors import Problems
from cosim.forecast.service import Forecasts

HEAD = "issued,time,b01.load_kw,b02.load_kw\n"
ROWS = """\
2019-01-02T01:00Z,2019-01-02T01:00Z,1,10
2019-01-02T01:00Z,2019-01-02T02:00Z,2,20
2019-01-02T01:00Z,2019-01-02T03:00Z,3,30
2019-01-02T01:00Z,2019-01-02T04:00Z,4,40
2019-01-02T02:10Z,2019-01-02T02:00Z,5,50
2019-01-02T02:10Z,2019-01-02T03:00Z,6,
"""


@pytest.fixture
def serve(tmp_path):
    def make(text, step_s=3600, signal="load_kw", **options):
        file = tmp_path / "issued.csv"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        clock = Clock(datetime(2019, 1, 1, tzinfo=UTC), step_s, 3 * 86400 // step_s)
        sevens = np.full((2, clock.steps), 7.0)
        district = dict.fromkeys(WEATHER_SIGNALS, sevens[:1])
        inputs = Inputs(clock, {"load_kw": sevens}, district, {}, (49.5, 8.5))
        choice = {"use": "file", "options": {"file": str(file)} | options}
        keys = {f"forecast.signals.{signal}" if signal else "forecast": choice}
        case = cosim.load_study("booster")._case("simple", keys, Problems())
        run = clock.window(clock.steps_per_day, clock.steps)
        return Forecasts(case, inputs, run, ["b01", "b02"])

    return make


def load(forecasts, tick, steps):
    return forecasts.at(tick, steps, 2)[0][:, 0].tolist()


def test_only_the_latest_issue_counts_and_what_it_lacks_is_counted(serve):
    forecasts = serve(HEAD + ROWS)
    assert load(forecasts, 1, 4) == [[1, 2, 3, 4], [10, 20, 30, 40]]
    assert load(forecasts, 2, 2) == [[2, 3], [20, 30]]  # the next is ten minutes away
    assert forecasts.warnings() == []
    assert load(forecasts, 3, 2) == [[6, 7], [7, 7]]
    assert load(forecasts, 0, 2) == [[7, 7], [7, 7]]
    assert forecasts.warnings()[0].endswith("7 of 20 of load_kw")


def test_the_files_step_need_not_be_the_runs(serve):
    assert load(serve(HEAD + ROWS, 1800), 3, 3)[0] == [1, 2, 2]
    assert load(serve(HEAD + ROWS, 7200), 1, 2)[0] == [2.5, 7]  # the second is half covered
    np.testing.assert_allclose(load(serve(HEAD + ROWS, 2400), 3, 3)[0], [2, 2.5, 3])
    np.testing.assert_allclose(load(serve(HEAD + ROWS, 2400), 4, 2), [[5.5, 6], [7, 7]])


def test_leads_local_times_units_and_any_order(serve):
    text = "Lead [min];Issue time;B02.load_kw [W];b01.load_kw\n"
    text += "60;02.01.2019 02:00;2000;1,5\n0;02.01.2019 02:00;3000;2,5\n"
    forecasts = serve(text.encode("utf-16"), zone="Europe/Vienna")
    assert load(forecasts, 1, 2) == [[2.5, 1.5], [3, 2]]


def test_parquet_and_a_default_that_holds_only_the_districts_signal(serve):
    issued = pd.Timestamp("2019-01-02", tz="UTC")
    frame = pd.DataFrame({"issued": issued, "lead_h": [0, 1], "district.outdoor_c": [-3.0, -4.0]})
    forecasts = serve(frame.to_parquet(), signal=None)
    assert forecasts.at(0, 2, 2)[1].tolist() == [[-3, -4], [7, 7], [7, 7]]
    assert "4 of 4 of load_kw" in forecasts.warnings()[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("issued,", "made,", "no column 'issued'"),
        (",time,", ",for,", "no column 'time' or 'lead_h'"),
        ("b02.load_kw", "b03.load_kw", "lacks the columns b02.load_kw"),
        ("load_kw", "lod_kw", "has no column b01.load_kw"),
        ("T04:00Z", "T03:00Z", "line 5: the same issue and time as on line 4"),
        ("T04:00Z", "T04:25Z", "line 5: its time is no whole number of the file's steps"),
        ("2019-01-02T04", "2091-01-02T04", "line 5: its time lies more than 366 days"),
        ("T02:10Z", "T25:10Z", "line 6: .* is not a time"),
        (",3,", ",three,", "line 4: column 'b01.load_kw' holds 'three'"),
        ("Z", "", "line 2: .* set `forecast.options.zone`"),
        ("2019", "2020", "covers 2020-01-02 01:00 UTC .* the run is from 2019-01-02"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(serve, old, new, words):
    with pytest.raises(cosim.InputError, match=rf"issued\.csv.*{words}"):
        serve((HEAD + ROWS).replace(old, new))


def test_a_local_time_that_comes_twice_is_not_guessed(serve):
    text = (HEAD + ROWS).replace("01-02", "10-27").replace("Z", "")
    with pytest.raises(cosim.InputError, match="comes twice in Europe/Vienna"):
        serve(text, zone="Europe/Vienna")


def test_a_bad_option_is_refused(serve):
    with pytest.raises(cosim.InputError, match="option zone is 'Mars'; it should be a time zone"):
        serve(HEAD + ROWS, zone="Mars")
