"""A study that would hang or fill the memory is refused, and a large but sensible one is not."""

import pytest

import cosim
from cosim.errors import Problems
from cosim.plugins import registered
from cosim.study.limits import check_study_size

MANY = {"district.buildings": 10_000}
OPTION = "controller.options."


def numbered(count, value):
    return {f"n{n}": value for n in range(count)}


@pytest.mark.parametrize(
    ("keys", "key", "counted"),
    [
        ({"time.coupling_step_s": 1e-6}, "time.coupling_step_s", "900,000,000 coupling steps in"),
        ({"time.coupling_step_s": 1e-320}, "time.coupling_step_s", "raise it to 0.009"),
        ({"time.coupling_step_s": 0.01}, "time.coupling_step_s", "3,153,600,000 coupling steps"),
        ({"time.step_s": 1, "time.coupling_step_s": 1, "time.days": 36600}, "time.step_s", "steps"),
        (MANY | {"time.coupling_step_s": 0.1, "time.days": 1}, "time.coupling_step_s", "device"),
        (MANY | {"time.coupling_step_s": 1}, "time.coupling_step_s", "device steps"),
        (MANY | {"time.days": 3650}, "time.days", "input values"),
        (MANY | {"time.days": 36600, "time.step_s": 86400, "time.coupling_step_s": None},
         "time.days", "years of generated"),
        (MANY | {"district.devices": numbered(30, {"model": "tank"})}, "district.devices", "in all"),
        (MANY | {"district.constants": numbered(300, 1)}, "district", "building signals"),
        (MANY | {"controller.realism.sensor_delay_s": 1e9}, "sensor_delay_s", "under way"),
        ({"simulators": numbered(101, {"use": "a:B", "model": "M"})}, "simulators", "101"),
        ({"kpis": numbered(1001, {"formula": "1"})}, "kpis", "KPIs"),
        ({"report.curves": numbered(1001, "net_kw")}, "report", "plotted"),
    ],
)  # fmt: skip
def test_a_product_of_keys_is_refused_before_any_input_is_made(
    keys, key, counted, tmp_path, monkeypatch
):
    monkeypatch.setattr("cosim.execution.setup.load_inputs", None)
    with pytest.raises(cosim.InputError) as refused:
        cosim.run("booster", "mpc-naive", out=tmp_path / "out", overrides=keys)
    (problem,) = refused.value.problems
    assert f"{key}: the study has" in problem and counted in problem and "the limit is" in problem


@pytest.mark.parametrize("study", registered("studies"))
@pytest.mark.parametrize(
    ("buildings", "keys"),
    [
        (
            10_000,
            {"time.days": 365, "time.step_s": 900, "controller.realism.sensor_delay_s": 86400},
        ),
        (20, {"time.days": 36600}),
        (100, {"time.days": 365, "time.coupling_step_s": 1}),
        (20, {"time.days": 30, "time.step_s": 1, "time.coupling_step_s": 0.01}),
    ],
)
def test_large_but_sensible_studies_pass(study, buildings, keys):
    loaded, problems = cosim.load_study(study, keys), Problems()
    for scenario in loaded.scenarios:
        check_study_size(loaded._case(scenario, {}, problems), buildings)
    problems.raise_any()


def test_the_forecasters_history_counts_among_the_inputs(small):
    use = small.plugin("""
        class Mine(cosim.Forecaster):
            history_days = 3660
            def predict(self, time, past, steps): ...
    """)
    keys = {"profiles.file": None, "time.step_s": 1, "time.coupling_step_s": 1, "forecast.use": use}
    with pytest.raises(cosim.InputError, match=r"input values.*forecasters' history"):
        small.run(keys=keys | {"district.buildings": 5})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"district.buildings": 10_001}, r"district\.buildings: should be less"),
        ({"controller.period_s": 9 * 10**20}, r"controller\.period_s: should be less"),
        ({"controller.realism.latency_s": 1e300}, "latency_s: should be less"),
        ({OPTION + "solver": "pyomo", OPTION + "horizon_h": 168, "time.step_s": 20,
          "time.coupling_step_s": 20}, "30,240 steps in its plan"),
    ],
)  # fmt: skip
def test_single_keys_are_limited(small, keys, cause):
    with pytest.raises(cosim.InputError, match=cause):
        small.run(keys=keys)


@pytest.mark.parametrize("key", ["controller", "controller.fallback"])
def test_a_horizon_is_limited_by_the_size_of_its_forecast(small, key):
    use = small.plugin("""
        class Mine(cosim.Controller):
            horizon_s = 10**11
            def step(self, obs): return {}
    """)
    with pytest.raises(cosim.InputError, match=f"{key}: each forecast would have 11 series"):
        small.run(keys={f"{key}.use": use, "controller.on_error": "fallback"})


@pytest.mark.parametrize(
    ("study", "scenario", "keys", "cause"),
    [
        ("building-mass", "preheating", {"time.step_s": 20, "time.coupling_step_s": 20}, "4,320"),
        ("heatpump-fleet", "timescale-milp", {OPTION + "merged": [1] * 30_000}, "merged blocks"),
        ("terraced", "milp", {"controller.use": "ga", OPTION + "population": 10_000,
                              OPTION + "generations": 10_000}, "plans to try"),
        ("microchp-fleet", "capped",
         {"district.devices.chp.parameters.nominal_kw": 0.001, OPTION + "horizon_h": 168}, "states"),
    ],
)  # fmt: skip
def test_a_shipped_controller_refuses_a_plan_too_large(study, scenario, keys, cause, tmp_path):
    keys = keys | {"district.buildings": 2}
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run(study, scenario, out=tmp_path / "out", days=1, overrides=keys)


def test_a_repeated_heat_network_is_refused_before_it_is_built(small, monkeypatch):
    monkeypatch.setattr("cosim.district.heat_network.topology.MAX_ITEMS", 50)
    with pytest.raises(cosim.InputError, match=r"district\.buildings repeats its"):
        small.run(keys={"district.buildings": 100})


def test_a_campaign_is_refused_before_any_run_starts(cli, small):
    out, sweep = small.folder / "out", "--sweep=time.coupling_step_s=300,0.000001"
    code, output = cli("campaign", "booster", *small.flags(), sweep, "--out", out)
    assert code == 2 and "coupling steps in each step" in output and not out.exists()
    cli("init", "booster", small.folder)
    with (small.folder / "study.yaml").open("a") as file:
        values = list(range(1, 1002))
        file.write(f"campaign: {{seeds: {values}, sweep: {{time.days: {values}}}}}\n")
    code, output = cli("check", small.folder, *small.flags(), "--scenario=mpc-naive")
    assert code == 2 and "1,000,000 combinations" in output


def test_a_schedules_windows_are_limited(small):
    shape = {"shape": "schedule", "options": {f"add_{n}": 1 for n in range(1001)}}
    with pytest.raises(cosim.InputError, match="1,001 windows"):
        small.run(keys={"profiles.file": None, "profiles.generate.gains_kw": shape})


def test_a_large_study_with_a_bad_key_is_not_set_up_to_find_more(tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.execution.setup.load_inputs", None)
    with pytest.raises(cosim.InputError, match=r"time\.days: should be less"):
        cosim.run("booster", "mpc-naive", out=tmp_path / "out", overrides=MANY | {"time.days": 1e9})


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("grid.building_kw", "9**9**9**9", "is not finite"),
        ("grid.building_kw", "load_kw / 0", "is not finite"),
        ("grid.plant_kw", "0 / 0", "is not finite"),
        ("heat_network.service_pipe_m", 1e300, "the limit is 100,000"),
    ],
)
def test_a_number_that_cannot_be_is_refused_before_the_run(small, key, value, cause):
    with pytest.raises(cosim.InputError, match=f"{key}.*{cause}") as refused:
        small.run(keys={key: value})
    assert len(refused.value.problems) == 1
