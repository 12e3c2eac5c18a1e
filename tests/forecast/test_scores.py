"""A run's forecast scores, and the campaign and report that build on them."""

from datetime import UTC, datetime

import numpy as np
import pytest
from report_pages import MARKUP, chromium, make_run, opened, traces
from small_study import SIGNALS, STOP_AT

import cosim
from cosim.campaign.plan import plan
from cosim.clock import Clock
from cosim.district.inputs import Inputs
from cosim.forecast.scores import Scores
from cosim.results.campaign_folder import Entry, write_summary
from cosim.results.run_folder import write_json

browser = pytest.fixture(chromium, scope="module", name="browser")

STOPPING = (
    STOP_AT
    + """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 9)
            return {"rod_kw": obs.forecast["pv_kw"][3]}
"""
)


def write_issues(file):
    """One forecast, of 1 kW for the first six hours."""
    rows = "".join(f"2019-01-01T00:00Z,{hour},1,1\n" for hour in range(6))
    file.write_text("issued,lead_h,b01.load_kw,b02.load_kw\n" + rows)
    return file


def test_scores_leave_out_the_warm_up_and_what_lies_past_the_data(small):
    keys = {"time.start": "2019-01-03", "time.warmup_days": 1, "forecast.signals.pv_kw": "perfect"}
    scores = small.run("mpc-naive", keys).forecast_scores.set_index(["signal", "lead_h"])
    for signal in SIGNALS[:3]:
        truth = small.profiles.filter(like=signal)
        span = (truth[192:].max() - truth[192:].min()).mean()
        for lead in (0, 1, 50, 95):
            error = (truth.shift(96) - truth)[192 + lead :].to_numpy()
            rmsd = np.sqrt((error**2).mean())
            expected = [96 - lead, np.abs(error).mean(), rmsd, rmsd / span, error.mean()]
            np.testing.assert_allclose(scores.loc[signal, lead / 4], expected, atol=1e-12)
    assert len(scores.loc["pv_kw"]) == 96 and not scores.loc["pv_kw", "rmsd"].any()


def test_without_forecasts_there_are_no_rows(small):
    scores = small.run("simple").forecast_scores
    assert scores.empty
    assert list(scores) == ["signal", "lead_h", "count", "mae", "rmsd", "nrmsd", "bias"]


@pytest.mark.parametrize("period", [1, 4])
def test_a_years_sample_covers_the_times_of_the_week_evenly(period):
    clock = Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 35040)
    inputs = Inputs(clock, {}, {"x": np.zeros((1, clock.steps + 672))}, {}, (0, 0))
    scores = Scores(inputs, clock, 0, period)
    for tick in range(0, clock.steps, period):
        # Wrong by 1 at the lead that equals the time of the week, so the bias counts issues.
        scores.add(tick, np.empty((1, 0, 672)), (np.arange(672) == tick % 672)[np.newaxis] * 1.0)
    own = scores.summary()["signals"]["x"]
    issues = np.round(np.multiply(own["bias"], own["count"]))[::period]
    assert 1000 < issues.sum() <= 2000 and issues.min() > 0 and np.ptp(issues) <= 1
    assert set(own["nrmsd"]) == {None}  # a constant has no range


def test_scores_noise_and_a_files_gaps_are_the_same_after_resume(small):
    file = {"use": "file", "options": {"file": str(write_issues(small.folder / "issued.csv"))}}
    keys = {"forecast": {"use": "noisy", "signals": {"load_kw": file}}}
    keys |= {"controller.use": small.plugin(STOPPING), "controller.placement": "inline"}
    whole = small.run("simple", keys)
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        small.run("simple", keys)
    assert cosim.load_run(small.out).forecast_scores.empty
    run = cosim.run("booster", "simple", out=small.out, overrides=small.keys | keys, resume=True)
    assert run.timeseries.equals(whole.timeseries)
    assert run.forecast_scores["rmsd"].any() and run.forecast_scores.equals(whole.forecast_scores)
    # The file serves 24, 23, ... 1 steps of the first 24 forecasts, for two buildings.
    assert run.info["warnings"] == whole.info["warnings"]
    assert f"{2 * 96 * 96 - 24 * 25:,} of 18,432 of load_kw" in run.info["warnings"][0]


def test_a_campaign_finds_hashes_and_sends_a_file_beside_the_study(small, cli, monkeypatch):
    monkeypatch.setattr("cosim.campaign.plan._with_variants", last_variant)
    cli("init", "booster", study := small.folder / "study")
    file = write_issues(study / "issued.csv")
    with (study / "study.yaml").open("a") as text:
        text.write("forecast: {signals: {load_kw: {use: file, options: {file: issued.csv}}}}\n")
    flags = ["--scenario=mpc-naive", "--forecast-value", "--out", small.folder / "out"]
    assert cli("campaign", study, *flags, *small.flags())[0] == 0
    (run,) = cosim.Campaign(small.folder / "out").runs.values()
    assert str(file) in run.info["input_hashes"] and "of load_kw" in run.info["warnings"][0]
    errors = run.forecast_scores.groupby("signal")["rmsd"].max()
    assert errors["pv_kw"] == 0 and errors["space_heat_kw"] > 0


def last_variant(cases, whole=cosim.campaign.plan._with_variants):
    """One run of the fifteen, since each costs a process."""
    return [item for item in whole(cases) if item[0]["forecasts"] == "as set, perfect pv_kw"]


@pytest.mark.parametrize(
    ("scenario", "base"), [("mpc-perfect", "naive"), ("mpc-naive", "naive"), ("simple", "as set")]
)
def test_the_runs_of_a_forecast_value_campaign(small, scenario, base):
    keys = small.keys | {"tariff.import_eur_kwh": 0.3}
    keys |= {"forecast.use": "noisy", "forecast.options.error": 0.5} if base == "as set" else {}
    jobs = plan(cosim.load_study("booster"), [scenario], {}, keys, True)
    chosen = {job.swept["forecasts"]: job.study["forecast"] for job in jobs}
    assert next(iter(chosen)) == "perfect" and {"naive", "last-week", base} <= chosen.keys()
    assert not {"file", "rnn", "noisy", f"{base}, perfect import_eur_kwh"} & chosen.keys()
    assert chosen["noisy 0.3"] == {"use": "noisy", "options": {"error": 0.3}, "signals": {}}
    perfect = {"use": "perfect", "options": {}, "scale": 1}
    for signal in (*SIGNALS, "outdoor_c"):
        assert chosen[f"{base}, perfect {signal}"] == chosen[base] | {"signals": {signal: perfect}}


def test_a_forecast_value_campaign_asks_for_its_scenario(tmp_path):
    with pytest.raises(cosim.InputError, match=r"needs a --scenario.*mpc-naive"):
        cosim.run_campaign("booster", out=tmp_path, days=0.25, forecast_value=True)


def test_the_report_places_runs_by_their_measured_error(browser, tmp_path):
    runs = {
        "perfect": (1, 0, 0), "naive": (4, 0.3, 0.1), "noisy 0.6": (3, 0.4, 0.4),
        "noisy 0.1": (2, 0.1, 0.1), f"naive, perfect {MARKUP}": (2.5, 0, 0.1),
        "naive, perfect load_kw": (4, 0.3, 0),
    }  # fmt: skip
    entries = [Entry(f"r{n}", "a", {"forecasts": name}, "done") for n, name in enumerate(runs)]
    for entry, (scale, *errors) in zip(entries, runs.values(), strict=True):
        folder, signals = make_run(tmp_path / entry.run, days=1, scale=scale), {}
        for signal, e in zip((MARKUP, "load_kw"), errors, strict=True):
            signals[signal] = {"of": "buildings", "count": [1, 1], "nrmsd": [0.2 * e, 1.4 * e]}
            signals[signal] |= {"rmsd": [e, 7 * e], "mae": [e, e], "bias": [-e, 0]}
        write_json(folder / "forecasts.json", {"format": 1, "step_s": 3600, "signals": signals})
    write_summary(tmp_path, entries, {})
    with opened(browser, tmp_path) as page:
        (swept, naive), (bars,) = traces(page, "forecast_value")
        assert swept["x"] == pytest.approx([0, 10, 40]) and swept["y"] == [30, 60, 90]
        assert (naive["x"], naive["y"]) == (pytest.approx([20]), [120])
        assert bars["x"] == [-90, -45, 0]
        assert MARKUP in page.locator("#value-signals .ytick").all_text_contents()[1]
        page.select_option("#value-axis", label="load_kw")
        assert traces(page, "forecast_value")[0][1]["x"] == pytest.approx([10])
        assert traces(page, "forecasts")[1][0]["y"] == [2, 14]
        page.select_option("#lead-measure", label="Bias")
        line = traces(page, "forecasts")[1][0]
        assert (line["x"], line["y"]) == ([0, 1], [-0.1, 0])
        assert "Without error: a forecasts=perfect" in page.inner_text("#forecasts")
        assert page.evaluate("window.ran") is None
    for entry in entries:
        write_json(tmp_path / entry.run / "forecasts.json", {"format": 1, "signals": {}})
    with opened(browser, tmp_path) as page:
        assert "ask for no forecasts" in page.inner_text("#forecast_value")
        assert not page.locator("#forecasts").count()
