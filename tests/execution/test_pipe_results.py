import numpy as np
import pandas as pd
import pytest
from small_study import STOP_AT

import cosim

PIPES = "from,to,length_m,dn\nsource,x,200,50\nn1,x,50,40\nx,n2,400,25\n"


def keys_for(small, **parameters):
    (small.folder / "pipes.csv").write_text(PIPES)
    network = {"pipes": str(small.folder / "pipes.csv"), "service_pipe_m": 0}
    return {"heat_network": network | {"parameters": parameters}}


def failed(run):
    return {check["name"] for check in run.info["audit"] if check["verdict"] == "failed"}


def test_pipes_agree_with_the_series_and_leave_out_the_warm_up(small):
    frame = small.profiles.copy()
    frame.iloc[:96] *= 1.5
    small.use_profiles(frame)
    time = {"time.start": "2019-01-02", "time.warmup_days": 1, "time.coupling_step_s": 900}
    keys = keys_for(small) | time
    # Flows that hold for a whole step, so that the series has their extremes.
    keys["heat_network"]["inputs"] = {"port_{n}.flow_kg_s": "10 * hot_water_kg_s"}
    run = small.run("simple", keys)
    pipes, series = run.pipes, run.timeseries
    assert pipes.loss_mwh.sum() == pytest.approx(run.kpis["heat_loss_mwh"])
    flows = series[["district.hot_water_kg_s", "b01.hot_water_kg_s", "b02.hot_water_kg_s"]] * 10
    assert pipes.flow_max_kg_s.tolist() == pytest.approx(flows.max().tolist())
    speeds = pipes.flow_max_kg_s / (988 * np.pi / 4 * pipes.inner_diameter_m**2)
    assert pipes.velocity_max_m_s.tolist() == pytest.approx(speeds.tolist(), rel=0.01)
    assert pipes.supply_mean_c[0] > pipes.supply_mean_c[2] > series["b02.supply_c"].min()

    peak = series["district.pump_bar"].idxmax()
    assert pd.Timestamp(run.info["pump_peak"]["time"]).floor("15min") == peak
    assert run.info["pump_peak"]["building"] == "b02"
    assert pipes.peak_flow_kg_s.tolist() == pytest.approx((flows.loc[peak] * [1, -1, 1]).tolist())
    path = run.nodes.dropna().sort_values("path_m")
    assert path.path_m.tolist() == [0, 200, 600]
    across_bar = (path.supply_bar - path.return_bar).tolist()
    assert across_bar[::2] == pytest.approx(
        [run.kpis["pump_max_bar"], series["b02.pressure_bar"][peak]], rel=0.01
    )
    gradient_pa_m = -path.return_bar.diff(-1).iloc[1] * 1e5 / 400
    assert pipes.gradient_max_pa_m[2] == pytest.approx(gradient_pa_m, rel=0.05)


def test_pipes_survive_a_resume_and_a_folder_without_them_opens(small):
    plugin = small.plugin(
        STOP_AT
        + """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 12)
            return {}
    """
    )
    keys = keys_for(small) | {"controller.use": plugin}
    whole = small.run("simple", keys)
    assert not failed(whole)
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        small.run("simple", keys)
    stopped = cosim.load_run(small.out)
    assert stopped.pipes.empty and stopped.pipes.dtypes.equals(whole.pipes.dtypes)
    assert stopped.nodes.empty and stopped.nodes.dtypes.equals(whole.nodes.dtypes)
    resumed = cosim.run(
        "booster", "simple", out=small.out, overrides=small.keys | keys, resume=True
    )
    pd.testing.assert_frame_equal(resumed.pipes, whole.pipes, check_exact=True)
    (whole.path / "pipes.parquet").unlink()
    assert cosim.load_run(whole.path).pipes.empty


@pytest.mark.parametrize(
    ("parameters", "check", "kpi"),
    [
        ({"static_pressure_bar": 0.01}, "boiling water", "boiling_margin_min_bar"),
        ({"rated_pressure_bar": 6}, "pressure above the rating", "rating_margin_min_bar"),
    ],
)
def test_the_audit_names_a_pressure_out_of_bounds(small, parameters, check, kpi):
    run = small.run("simple", keys_for(small, **parameters))
    assert failed(run) == {f"{check} (heat_network)"} and run.kpis[kpi] < 0


def test_the_audit_names_a_fixed_flow_that_the_pump_cannot_drive(small):
    keys = keys_for(small, pump_max_bar=2)
    keys["heat_network"]["inputs"] = {"port_2.flow_kg_s": 1.5}
    run = small.run("simple", keys)
    assert "flow beyond the pump head (heat_network)" in failed(run)
