"""A run that stores fewer series has the results of a full one."""

import pandas as pd
import pytest
from report_pages import chromium, opened, traces
from small_study import STOP_AT, Small

import cosim
from cosim.results.formulas import Recorded
from cosim.results.provenance import fingerprint

KEYS = {
    "kpis.mixed.formula": "peak(total(rod_kw * import_kw / district.load_kw * tank.volume_m3))",
    "kpis.fair.formula": "fairness(each(max(net_kw, 0))) + least(lowest(tank_mean_c))",
    "report.schedules.Rods": "rod_kw > 0.1",
    "report.by_building.Use": "each(load_kw)",
}
MODES = {"kpis": "kpis", "district": "district", "list": ["rod_kw", "district.pv_kw"]}
browser = pytest.fixture(scope="module")(chromium)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    small = Small(tmp_path_factory.mktemp("record"))
    modes = MODES | {"all": "all"}
    return {name: small.run("simple", KEYS | {"record": own}) for name, own in modes.items()}


@pytest.mark.parametrize("mode", MODES)
def test_results_equal_those_of_a_full_run(runs, mode):
    run, full = runs[mode], runs["all"]
    assert run.kpis == full.kpis and {"mixed", "fair"} <= run.kpis.keys()
    assert all(run.info[key] == full.info[key] for key in ("audit", "warnings"))
    assert len(run.pipes) and run.pipes.equals(full.pipes)
    assert (run.info["format"], full.info["format"]) == (2, 1)
    assert not (run.path / "kpi-inputs").exists()
    columns = {
        "kpis": [],
        "district": [name for name in full.timeseries if name.startswith("district.")],
        "list": ["district.pv_kw", "district.rod_kw", "b01.rod_kw", "b02.rod_kw"],
    }[mode]
    assert sorted(run.timeseries) == sorted(columns)
    if columns:
        pd.testing.assert_frame_equal(run.timeseries[columns], full.timeseries[columns])
    with pytest.raises(KeyError, match="record: all"):
        run.timeseries["b01.load_kw"]
    with pytest.raises(cosim.InputError, match=r"needs load_kw.*record: all"):
        Recorded.open(run).evaluate("highest(load_kw)")  # and not the district's sum


def test_fuel_counts_without_its_series(tmp_path):
    full, reduced = (
        cosim.run("heat-plant", "rules", out=tmp_path / own, days=1, overrides={"record": own})
        for own in ("all", "kpis")
    )
    assert full.timeseries.filter(like="fuel_eur_h").to_numpy().any()
    assert reduced.kpis == full.kpis and reduced.info["warnings"] == full.info["warnings"]


def test_the_default_leaves_a_fingerprint_as_it_was(runs):
    info = runs["all"].info
    before = {key: value for key, value in info["study"].items() if key != "record"}
    assert fingerprint(before, info["input_hashes"]) == info["fingerprint"]
    assert len({run.info["fingerprint"] for run in runs.values()}) == len(runs)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (["rod_kv"], "did you mean 'rod_kw'"),
        (["b01.rod_kw"], "write 'rod_kw'"),
        ("kpi", "all, district, kpis, or a list"),
    ],
)
def test_a_wrong_name_is_refused_before_the_run(small, record, message):
    with pytest.raises(cosim.InputError, match=message):
        small.run("simple", {"record": record})
    assert not small.out.exists()


@pytest.mark.parametrize("mode", MODES)
def test_a_stopped_run_goes_on(small, mode, monkeypatch):
    monkeypatch.setattr("cosim.simulators.recorder._PART_VALUES", 4000)
    code = """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 20)
            return {"rod_kw": obs.sensors["load_kw"]}
    """
    keys = KEYS | {"controller.use": small.plugin(STOP_AT + code)}
    full = small.run("simple", keys)
    (small.folder / "stop").touch()
    keys |= {"record": MODES[mode]}
    with pytest.raises(KeyboardInterrupt):
        small.run("simple", keys)
    assert len(list(small.out.glob("kpi-inputs/district/*.parquet"))) > 1
    run = cosim.run("booster", "simple", out=small.out, overrides=small.keys | keys, resume=True)
    assert run.kpis == full.kpis and run.info["warnings"] == full.info["warnings"]
    assert all(run.timeseries[name].equals(full.timeseries[name]) for name in run.timeseries)


@pytest.mark.parametrize("modes", [["kpis"], ["district"], [*MODES, "all"]])
def test_the_report_says_what_it_lacks(runs, browser, modes):
    with opened(browser, *(runs[mode].path for mode in modes)) as page:
        assert f"(record: {modes[0]})" in page.inner_text("#notices")
        assert ("not checked here" in page.inner_text("#violations")) == ("kpis" in modes)
        assert page.locator("#building").count() == ("all" in modes)
        assert bool(traces(page, "curves")) == (modes != ["kpis"])
        assert page.locator("#pipes").count() == 1
