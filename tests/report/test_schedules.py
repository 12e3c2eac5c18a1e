from collections import Counter
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from report_pages import MARKUP, REPORT, chromium, make_run, opened, traces

from cosim.report.sections.schedules import run_lengths

browser = pytest.fixture(chromium, scope="module", name="browser")


def test_run_lengths_equal_a_plain_count_however_the_data_are_cut():
    values = np.random.default_rng(1).choice([0, 2.5, np.nan], (300, 4), p=[0.3, 0.65, 0.05])
    expected = Counter()
    for column in values.T:
        spells = [(mark, len(list(same))) for mark, same in groupby(map(str, column))]
        for before, (mark, steps), after in zip(spells, spells[1:], spells[2:], strict=False):
            if (before[0], mark, after[0]) == ("0.0", "2.5", "0.0"):
                expected[steps] += 1
    assert len(expected) > 5
    assert run_lengths([values]) == run_lengths(np.array_split(values, 37)) == expected


def test_the_raster_is_bounded_and_follows_the_menu(browser, tmp_path):
    formulas = {"a": "net_kw > 2", "b": "net_kw", "c": "gone_kw"}
    for name, formula in formulas.items():
        make_run(tmp_path / name, name, days=40, report=REPORT | {"schedules": {MARKUP: formula}})
        file = tmp_path / name / "buildings" / "part-00000.parquet"
        pd.read_parquet(file).assign(net_kw=np.arange(960.0) % 4).to_parquet(file)
    with opened(browser, *(tmp_path / name for name in formulas)) as page:
        for run, pattern in enumerate(([0, 0, 0, 1], [0, 1, 1, 1])):
            page.select_option("#schedule-1-run", index=run)
            (raster,), (bars,) = traces(page, "schedules")
            assert raster["z"] == [pattern * 175]
            assert (bars["x"], bars["y"]) == ([sum(pattern)], [239])
        for text in (MARKUP, "first 700 of 960 steps", "c is left out"):
            assert text in page.inner_text("#schedules")
