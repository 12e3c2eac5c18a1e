"""Valves and network in sub-steps, and heat that the water cannot carry."""

import zipfile

import numpy as np
import pytest
from cosim_fmus import Pipe, Topology, pack_network

import cosim

SHORT = {"time.days": 0.25}


def verdicts(run):
    return {finding["verdict"] for finding in run.info["audit"]}


@pytest.fixture
def summer(small):
    """No space heat and no bypass, so the water cools between the draws."""
    frame = small.profiles.copy()
    frame[frame.filter(like="space_heat").columns] = 0.0
    frame.loc[np.arange(len(frame)) % 16 != 15, frame.filter(like="hot_water").columns] = 0.0
    small.use_profiles(frame)
    return {"time.days": 0.75, "district.devices.substation.parameters.bypass_share": 0}


def test_the_default_coupling_step_is_near_one_of_30_s(small, summer, monkeypatch):
    def run(step_s):
        return small.run("uncoupled", summer | {"time.coupling_step_s": step_s})

    fine, coarse = run(30), run(900)
    assert coarse.kpis["return_mean_c"] == pytest.approx(fine.kpis["return_mean_c"], abs=0.5)
    assert coarse.kpis["hot_water_mwh"] == pytest.approx(fine.kpis["hot_water_mwh"], rel=0.02)
    assert "failed" not in verdicts(coarse) and "coupling" not in str(coarse.info["warnings"])

    monkeypatch.setattr("cosim.simulators.valves._order", lambda _: None)  # as for foreign FMUs
    lagging = run(900)
    assert abs(lagging.kpis["return_mean_c"] - fine.kpis["return_mean_c"]) > 1
    assert "set time.coupling_step_s to 30" in str(lagging.info["warnings"])


@pytest.mark.parametrize(
    "keys",
    [
        {"heat_network.inputs": {"port_{n}.flow_kg_s": "0.3 * flow_kg_s"}},
        {"heat_network.parameters.flow_max_kg_s": 0.2},
        {"heat_network.parameters.heat_max_kw": 15},
    ],
)
def test_heat_that_does_not_arrive_is_unmet_once_and_not_served(small, keys):
    run = small.run("uncoupled", SHORT | keys)
    kpis, asked = run.kpis, small.profiles[:24]
    demand_kw = asked.filter(like="space").sum().sum()
    demand_kw += asked.filter(like="hot_water").sum().sum() * 4.186 * 40
    served_mwh = kpis["space_heat_mwh"] + kpis["hot_water_mwh"]
    assert served_mwh + kpis["unmet_heat_mwh"] == pytest.approx(demand_kw / 4000)
    assert kpis["unmet_heat_mwh"] > 0.2 * served_mwh and kpis["heat_balance_error"] < 1e-9
    assert "failed" not in verdicts(run) and "was not met" in str(run.info["warnings"])


def test_a_consumer_without_a_substation_has_unmet_heat(tmp_path):
    (tmp_path / "buildings.csv").write_text("building\na\n")
    (tmp_path / "pipes.csv").write_text("from,to,length_m,dn\nsource,a,1,32\n")
    (tmp_path / "study.yaml").write_text(
        "format: 1\nname: short\ntime: {days: 0.25}\n"
        "district: {table: buildings.csv, constants: {flow_kg_s: 0.2, heat_kw: 100}}\n"
        "heat_network: {pipes: pipes.csv, parameters: {supply_set_c: 70}}\n"
    )
    run = cosim.run(tmp_path / "study.yaml", out=tmp_path / "run")
    assert run.kpis["unmet_heat_mwh"] == pytest.approx(6e-3 * (100 - 0.2 * 4.186 * 65), rel=1e-3)
    assert "heat beyond what the water carries" in str(run.info["warnings"])


def test_a_network_fmu_that_reports_no_unmet_heat_still_runs(small, tmp_path):
    """As one that the first release exported."""
    line = Topology(2, (Pipe(0, 1, 100, 0.05, 0.003, 5),), (1, 1), (0,))
    packed = pack_network(line, tmp_path / "packed.fmu")
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(tmp_path / "own.fmu", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == "modelDescription.xml":
                data = data.replace(b"flow_served_share", b"other").replace(b"unmet_kw", b"other")
            new.writestr(name, data)
    keys = {
        "heat_network.file": str(tmp_path / "own.fmu"),
        "heat_network.inputs": {"port_{n}.flow_kg_s": "flow_kg_s", "port_{n}.heat_kw": "heat_kw"},
        "heat_network.outputs": {"port_{n}.supply_c": "supply_c"},
    }
    assert small.run("simple", SHORT | keys).kpis["heat_balance_error"] < 1e-3
