"""report.html, as a browser shows it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from report_pages import MARKUP, REPORT, chromium, make_run, opened, traces

from cosim.errors import InputError
from cosim.report.downsampling import POINTS, duration_curve, outline
from cosim.report.page import write_report
from cosim.report.periods import windows
from cosim.report.runs import gather
from cosim.report.units import formula_unit
from cosim.results.campaign_folder import Entry, write_summary
from cosim.results.run_folder import load_run

browser = pytest.fixture(chromium, scope="module", name="browser")


def test_a_real_run_shows_the_numbers_of_its_kpis_json(browser, tmp_path):
    command = [sys.executable, "-m", "cosim", "run", "booster", "--scenario", "simple"]
    subprocess.run([*command, "--days", "1", "--out", tmp_path / "run"], check=True)
    run = load_run(tmp_path / "run")
    kpis = json.loads((run.path / "kpis.json").read_text())
    with opened(browser, run.path) as page:
        rows = page.eval_on_selector_all(
            "[data-kpi]", "rows => rows.map(r => [r.dataset.kpi, r.cells[2].textContent])"
        )
        # The table rounds to three digits, or to three decimals.
        assert {k: float(text) for k, text in rows} == pytest.approx(kpis, rel=5e-3, abs=5e-4)
        assert page.locator("#curves .scatterlayer .js-line").count() == 6
        assert page.locator("#splits .barlayer .trace").count() == 4
        # Plots keep six digits.
        assert traces(page, "curves")[0][0]["y"][0] == pytest.approx(kpis["heat_peak_kw"], rel=1e-5)
        shares = [trace["x"][0] for trace in traces(page, "splits")[-1]]
        assert sum(shares[2:]) / 100 == pytest.approx(kpis["booster_share"], abs=1e-5)
        for digest in run.info["input_hashes"].values():
            assert digest in page.inner_text("#provenance")


def test_weeks_shares_and_changes_of_a_known_year(browser, tmp_path):
    folders = make_run(tmp_path / "a"), make_run(tmp_path / "b", "b", scale=0.5)
    with opened(browser, *folders, width=380) as page:
        cells = page.locator("[data-kpi] td").all_inner_texts()
        assert cells == ["kW", "90", "45", "-50.0 %"]
        plots = _, winter, summer = traces(page, "curves")
        assert (winter[0]["x"][0], winter[0]["y"]) == ("2019-02-04T00:00:00", [90] * 168)
        assert (summer[1]["x"][0], summer[1]["y"]) == ("2019-07-08T00:00:00", [1] * 168)
        (colours,) = {tuple(trace["line"]["color"] for trace in plot) for plot in plots}
        assert len(set(colours)) == 2
        heat = np.array([83 * 30 + 7 * 90, 85 * 10 + 7 * 2, 83 * 30 + 7 * 92 + 268 * 10])
        expected = 100 * heat / (heat + 10 * np.array([90, 92, 365]))
        shares = [plot[0]["x"][0] for plot in traces(page, "splits")]
        assert shares == pytest.approx(expected, abs=1e-4)  # stored with four decimals
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_users_text_stays_text(browser, tmp_path):
    report = {"curves": {MARKUP: "heat_supply_kw"}, "splits": {MARKUP: {MARKUP: "heat_supply_kw"}}}
    folder = make_run(tmp_path / "a", MARKUP, 2, report=report, warnings=[MARKUP])
    with opened(browser, folder, make_run(tmp_path / "b", "b", 2, report=report)) as page:
        for place in (
            "h1",
            "#notices",
            "#kpis thead",
            ".legendtext",
            ".ytitle",
            ".annotation-text",
        ):
            assert MARKUP in page.locator(place).first.text_content(), place
        for section, times in (("curves", 1), ("splits", 2)):
            page.locator(f"#{section} .nsewdrag").first.hover(
                force=True, position={"x": 99, "y": 35}
            )
            hover = page.wait_for_selector(f"#{section} .hoverlayer > g")
            assert hover.text_content().count(MARKUP) == times
        assert page.evaluate("window.ran") is None


def test_unlike_failed_and_unfinished_runs(browser, tmp_path):
    one, two = tmp_path / "one", tmp_path / "two"
    make_run(one / "a", days=40, report={"curves": {}, "splits": {}}, warnings=["too cold"])
    make_run(two / "a", days=2, step_s=60, report=REPORT | {"curves": {"Cold": "cold_kw"}})
    entries = [Entry("x", "x", {}, "failed", "it burst"), Entry("a", "a", {}, "done")]
    write_summary(one, [*entries, Entry("y", "y", {"seed": 2})], {})
    with opened(browser, one, two / "a", one / "a") as page:
        for text in (
            "x failed", "it burst", "y seed=2 has not finished", "a (one): too cold",
            "a (one) is the baseline", "different periods", "different steps",
        ):  # fmt: skip
            assert text in page.inner_text("#notices")
        assert page.locator("#kpis thead .number").all_inner_texts() == ["a (one)", "a (two)"]
        assert page.locator("#curves h2").all_inner_texts() == ["Heat supply", "Cold"]
        assert "no signal or parameter 'cold_kw'" in page.inner_text("#curves")
        assert "Summer" not in page.inner_text("main")


def test_a_failed_run_alone_still_gets_a_page(tmp_path):
    make_run(tmp_path, days=1, status="failed", error="it burst", steps_done=3)
    assert "failed after 3 of 24 steps" in write_report([tmp_path]).read_text(encoding="utf-8")


def test_winter_is_in_mid_year_in_the_south(tmp_path):
    winter, summer = windows(gather([make_run(tmp_path, south=True)]))
    assert (winter.title, winter.start.month) == ("Winter week", 6)
    assert (summer.title, summer.start.month) == ("Summer week", 1)


def test_bad_folders_are_all_named_and_the_old_page_stays(tmp_path):
    good, damaged = make_run(tmp_path / "a", days=1), make_run(tmp_path / "b", days=1)
    (good / "report.html").write_text("old")
    with pytest.raises(InputError, match=r"(?s)typo does not exist.*has no run\.json"):
        write_report([good, tmp_path / "typo", tmp_path])
    (damaged / "district" / "part-00000.parquet").write_text("cut short")
    with pytest.raises(InputError, match="b is damaged"):
        write_report([good, damaged])
    assert (good / "report.html").read_text() == "old"


@pytest.mark.parametrize("seed", range(5))
def test_thinned_curves_agree_with_the_full_ones(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_t(3, 35040) + 50 * (rng.random(35040) < 0.3)
    values[rng.integers(0, 35040, 9)] = np.nan
    full = np.sort(values[~np.isnan(values)])[::-1]
    hours, thin = duration_curve(values, 900)
    assert len(thin) <= POINTS
    assert (thin[0], thin[-1], hours[-1]) == (full[0], full[-1], len(full) / 4)
    drawn = np.interp(np.arange(1, len(full) + 1) / 4, hours, thin)
    assert np.abs(drawn - full).max() < np.ptp(full) / 320  # a pixel of the plot
    kept = values[outline(values)]
    assert (np.nanmax(kept), np.nanmin(kept)) == (full[0], full[-1])
    assert np.isnan(kept).any()


def test_a_unit_is_given_only_where_it_is_certain():
    units = {
        "max(-import_kw, 0) + total(a_kw * (b_c < 5))": "kW",
        "district.flow_kg_s": "kg/s",
        "a_kw / 1000": "",
        "a_kw + b_c": "",
    }
    assert {formula: formula_unit(formula) for formula in units} == units
