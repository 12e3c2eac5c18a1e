"""Inverters with Q(U) on a weak feeder: the grid's voltage goes to devices, and their kvar back."""

import json

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import fsolve
from small_study import STOP_AT

import cosim

FULL_KVAR = 22 * np.sqrt(1 / 0.9**2 - 1)


def weak_feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    for start, km in ((0, 1.6), (1, 0.2)):
        pp.create_line_from_parameters(net, start, start + 1, km, 0.3, 0.35, 0, 0.3)
    return net


@pytest.fixture
def run(small, tmp_path):
    pp.to_json(weak_feeder(), tmp_path / "net.json")
    small.use_profiles(small.profiles.assign(**{"b01.pv_kw": 20.0, "b02.pv_kw": 20.0}))
    study = {
        "name": "inverters",
        "time": {"start": "2019-01-01", "days": 0.5, "warmup_days": 0},
        "profiles": {"file": small.keys["profiles.file"]},
        "district": {
            "buildings": 2,
            "devices": {"pv": {"model": "pv_inverter", "parameters": {"nominal_kw": 22}}},
        },
        "grid": {
            "file": str(tmp_path / "net.json"),
            "buses": {"b01": 1, "b02": 2},
            "building_kw": "-power_kw",
            "building_kvar": "reactive_kvar",
        },
    }
    (path := tmp_path / "study.yaml").write_text(json.dumps(study))
    return lambda out, keys, **more: cosim.run(path, out=tmp_path / out, overrides=keys, **more)


def settled_by_pandapower():
    net = weak_feeder()
    pp.create_loads(net, [1, 2], -0.02)

    def mismatch(voltage_pu):
        net.load["q_mvar"] = FULL_KVAR * (voltage_pu - 1.03) / 0.04 / 1e3
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        return net.res_bus.vm_pu[[1, 2]].to_numpy() - voltage_pu

    voltage_pu = fsolve(mismatch, [1.05, 1.05], epsfcn=1e-10)
    assert ((voltage_pu > 1.03) & (voltage_pu < 1.07)).all()  # on the slope, as assumed
    return voltage_pu


def voltages(run):
    return run.timeseries[["b01.voltage_pu", "b02.voltage_pu"]].to_numpy()


def test_it_settles_where_a_plain_lag_swings(run, monkeypatch):
    wanted_pu = settled_by_pandapower()
    by_phase = {
        "grid.phases": 3,
        "district.devices.pv.inputs.voltage_pu": "(voltage_a_pu + voltage_b_pu) / 2",
        "time.coupling_step_s": 300,
    }
    for name, keys in (("balanced", {}), ("by-phase", by_phase)):
        damped = run(name, keys)
        error_pu = abs(voltages(damped) - wanted_pu).max(axis=1)
        print(name, wanted_pu, error_pu[:10], error_pu[-1])
        assert error_pu[0] > 0.04 and error_pu[6:].max() < 0.001 and error_pu[-1] < 1e-7
        assert all(check["verdict"] == "passed" for check in damped.info["audit"])
    monkeypatch.setattr("cosim.simulators.grid._FOLLOW", 1.0)
    assert np.ptp(voltages(run("plain", {}))[-2:, 1]) > 0.04


def test_reactive_power_that_goes_nowhere_is_told(run):
    unwired = run("unwired", {"grid.building_kvar": None, "time.days": 0.125})
    assert any("set grid.building_kvar" in text for text in unwired.info["warnings"])
    assert voltages(unwired).min() > 1.09


def test_a_run_resumes_while_it_is_settling(run, small):
    code = """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 9)
            return {"limit_kw": 12 + obs.time.minute / 5}
    """
    keys = {
        "controller.use": small.plugin(STOP_AT + code),
        "controller.placement": "inline",
        "district.devices.pv.setpoints": {"limit_kw": "limit_kw"},
    }
    whole = run("whole", keys).timeseries
    assert np.ptp(whole["b02.reactive_kvar"][-4:]) > 1 and whole["b02.curtailed_kw"].max() == 8
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        run("stopped", keys)
    assert run("stopped", keys, resume=True).timeseries.equals(whole)
