"""Any controller runs on any study, or refuses in words. What it logs changes no KPI."""

from contextlib import ExitStack

import numba
import numpy as np
import pandas as pd
import pytest
from cosim_controllers import numerics

import cosim
from cosim import arrays
from cosim.control.assignment import assign_controllers
from cosim.control.instance import ControllerInstance
from cosim.errors import Problems
from cosim.execution.setup import set_up
from cosim.plugins import registered

COLD = {"rod_kw": 0.0, "top_c": 0.0, "preheat_c": 20.0}
LOGGER = """
class Mine(cosim.{kind}):
    def __init__(self, setpoints, logged=()):
        self.outputs, self.answer = logged, setpoints | dict.fromkeys(logged, 2.0)
    def step(self, obs):
        return self.answer
"""
FEW = {"district.buildings": 2, "time.days": 0.125}


def logger(small, kind, setpoints, *logged):
    options = {"setpoints": setpoints, "logged": logged}
    return {"controller": {"use": small.plugin(LOGGER.format(kind=kind)), "options": options}}


@pytest.mark.parametrize("kind", ["Controller", "DistrictController"])
def test_outputs_change_no_kpi_and_no_signal(small, kind):
    taken = ["unmet_heat_kw", "import_kw", "messages_lost", "import_eur_kwh", "load_mwh"]
    plain = small.run("simple", logger(small, kind, COLD))
    run = small.run("simple", logger(small, kind, COLD, "planned_unmet_kw", *taken))
    assert run.kpis == plain.kpis and run.kpis["unmet_heat_mwh"] > 0.01
    assert run.timeseries[plain.timeseries.columns].equals(plain.timeseries)
    owner = "b01" if kind == "Controller" else "district"
    for name in taken:
        assert set(run.timeseries[f"{owner}.controller_{name}"]) == {2}
        assert any(f"as controller_{name}" in text for text in run.info["warnings"])


def test_an_output_cannot_have_the_name_of_a_setpoint(small):
    with pytest.raises(cosim.InputError, match="the output 'top_c' is taken"):
        small.run("simple", logger(small, "DistrictController", {}, "top_c"))


def test_kpis_on_another_controllers_outputs_are_left_out_but_a_typo_is_refused(small):
    keys = FEW | logger(small, "Controller", {"chp_on": 1})
    run = cosim.run("microchp-fleet", "priced", out=small.folder / "a", overrides=keys)
    assert run.kpis["chp_mwh"] > 0 and "plans" not in run.kpis
    assert any("left out" in text and "plan_gap" in text for text in run.info["warnings"])
    keys["kpis.plans.formula"] = "sum(plans_made)"
    with pytest.raises(cosim.InputError, match="no signal or parameter 'plans_made'"):
        cosim.run("microchp-fleet", "priced", out=small.folder / "b", overrides=keys)


def test_a_kpi_may_need_the_output_of_another_scenarios_controller(cli, small):
    cli("init", "booster", small.folder)
    use = small.plugin("class Mine(cosim.Controller): outputs = ('mood',)")
    path = small.folder / "study.yaml"
    text = path.read_text().replace("controller.use: coordinated", f"controller.use: {use}")
    path.write_text(text.replace("\nkpis:\n", "\nkpis:\n  mood: {formula: sum(mood)}\n"))
    run = cosim.run(path, "simple", out=small.folder / "out", overrides=small.keys)
    assert "mood" not in run.kpis and any("mood" in text for text in run.info["warnings"])


@pytest.mark.parametrize(
    ("study", "scenario", "fitting"),
    [
        ("booster", "simple", {"simple", "mpc", "coordinated", "supply-temperature"}),
        ("building-mass", "preheating", {"preheating"}),
        ("heatpump-fleet", "global-milp", {"reference", "global-milp", "timescale-milp"}),
        ("microchp-fleet", "priced", {"chp-dp", "chp-ilp", "chp-fleet"}),
        ("terraced", "milp", {"rules", "milp", "ga", "set-check"}),
    ],
)
def test_shipped_controllers_refuse_other_districts_in_words(study, scenario, fitting):
    """Their own districts have tests of their own."""
    keys = FEW | {"time.warmup_days": 0}
    if study == "building-mass":  # all that supply-temperature needs, but for a forecast
        keys["heat_network.setpoints"] = {"source_c": "supply_set_c"}
    loaded = cosim.load_study(study, keys)
    with ExitStack() as cleanup:
        idle = loaded._case(scenario, {"controller.use": None}, Problems())
        setup = set_up(idle, cleanup, Problems())
        names = setup.controllers._supervisor._names
        for use in registered("controllers").keys() - fitting - {"auto-mpc", "auto-rules"}:
            case = loaded._case(scenario, {"controller.use": use}, Problems())
            with pytest.raises(cosim.InputError, match=r"needs the|a multiple of") as refusal:
                names.check(ControllerInstance(assign_controllers(case, setup.district)[0]))
            assert "Traceback" not in str(refusal.value)


def test_a_missing_signal_is_refused_before_the_run_also_under_fallback(small):
    use = small.plugin("""
        class Mine(cosim.Controller):
            required_sensors = ("tank_mean_c", "room_c")
            def setup(self, building):
                self.required_forecasts = ("pv_kw", "wind_kw")
    """)
    with pytest.raises(cosim.InputError, match="the sensors room_c and the forecasts wind_kw,"):
        small.run(keys={"controller.use": use, "controller.on_error": "fallback"})
    assert not small.out.exists()


def test_numpy_values_are_options_at_any_depth(small):
    options = {
        "setpoints": {np.str_("top_c"): np.int64(57), "rod_kw": np.float32(1.5)},
        "logged": np.array(["a", "b"]),
    }
    keys = logger(small, "Controller", {}) | {"controller.options": options}
    series = small.run("simple", keys, days=0.125).timeseries
    assert series.iloc[-1][["b01.top_set_c", "b01.rod_set_kw", "b01.b"]].tolist() == [57, 1.5, 2]
    with pytest.raises(cosim.InputError, match=r"controller\.options: a DataFrame cannot be"):
        small.run("simple", keys | {"controller.options": {"setpoints": [pd.DataFrame()]}})


@pytest.mark.parametrize("module", [arrays, numerics])
def test_code_is_compiled_where_no_cache_can_be_written(module, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text("def double(x): return 2 * x")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    names = {}
    exec(compile((tmp_path / "kernel.py").read_text(), tmp_path / "kernel.py", "exec"), names)
    assert module.compiled(names["double"])(4) == 8
