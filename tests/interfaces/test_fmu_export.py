import csv
import io
import shutil
import subprocess
import sys
import zipfile

import cosim_fmus
import fmpy
import numpy as np
import pytest
import yaml
from fmpy.validation import validate_fmu
from small_study import profiles

import cosim
from cosim.interfaces.fmu_export.command import export_fmu

# It has a state, a module beside it, and reads all that a controller can see.
MINE = """
from export_gain import GAIN
class Mine(cosim.Controller):
    period_s, horizon_s, integral = 1800, 7200, 0.0
    def step(self, obs):
        self.integral += 58 - obs.sensors["tank_mean_c"]
        wanted = GAIN * self.integral + obs.forecast["pv_kw"][3] + obs.time.hour / 24
        wanted += self.building.seed % 7 / 7 + self.building.parameters["tank.volume_m3"]
        wanted -= 0.1 * obs.sensors["rod_kw"]
        return {"rod_kw": min(max(wanted, 0.0), self.building.setpoints["rod_kw"][1])}
"""


def packed(fmu, name):
    with zipfile.ZipFile(fmu) as files:
        return files.read(name).decode()


def keys_for(fmu):
    block = yaml.safe_load(packed(fmu, "documentation/controller.yaml"))["controller"]
    return {f"controller.{key}": value for key, value in block.items()}


def random_inputs(variables):
    rng, times = np.random.default_rng(0), np.arange(0, 7201, 300.0)
    columns = {"time": times}
    for v in variables:
        if v.causality == "input":
            spread = 1 if (v.start, v.maximum) == (0, 1) else 0.05 * abs(v.start) + 0.05  # a switch
            if v.name == "heat_set_kw":  # up to full load, since it is off below its least
                spread = next(own.start for own in variables if own.name == "nominal_kw")
            values = v.start + spread * rng.uniform(-1 if v.minimum < 0 else 0, 1, len(times))
            columns[v.name] = values.clip(v.minimum, v.maximum)
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


@pytest.mark.parametrize("model", cosim_fmus.models())
def test_both_versions_are_valid_and_give_the_same_trajectories(model, tmp_path):
    results, inputs = [], random_inputs(cosim_fmus.variables(model))
    for fmi in (2, 3):
        export_fmu(model, fmu := tmp_path / f"{fmi}.fmu", fmi)
        assert validate_fmu(str(fmu)) == []
        assert fmpy.read_model_description(fmu).fmiVersion == f"{fmi}.0"
        results.append(fmpy.simulate_fmu(fmu, stop_time=7200, output_interval=300, input=inputs))
    assert results[0].tolist() == results[1].tolist()
    assert any(np.ptp(results[0][name]) > 0 for name in results[0].dtype.names[1:])


def test_a_serialised_fmi3_state_goes_on_in_another_instance(tmp_path):
    export_fmu("tank", tmp_path / "x.fmu", 3)
    folder = fmpy.extract(tmp_path / "x.fmu", tmp_path / "x")
    description = fmpy.read_model_description(folder)
    everything = [v.valueReference for v in description.modelVariables]
    first, second = (fmpy.instantiate_fmu(folder, description) for _ in range(2))
    for fmu in (first, second):
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
    first.doStep(0, 3600)
    saved = first.serializeFMUState(first.getFMUState())
    assert first.getFloat64(everything)[:-1] != second.getFloat64(everything)[:-1]
    with pytest.raises(fmpy.fmi1.FMICallException):
        second.deserializeFMUState(saved[:-1])
    second.setFMUState(second.deserializeFMUState(saved))
    assert second.getFloat64(everything)[-1] == 3600
    for fmu in (first, second):
        fmu.doStep(3600, 300)
    assert first.getFloat64(everything) == second.getFloat64(everything)
    first.freeInstance()
    second.freeInstance()


def test_a_heat_network_has_the_ports_and_parameters_of_its_study(small):
    results = []
    for fmi in (2, 3):
        fmu = small.folder / f"{fmi}.fmu"
        export_fmu("heat_network", fmu, fmi, "booster", overrides=small.keys)
        assert validate_fmu(str(fmu)) == []
        rows = csv.DictReader(io.StringIO(packed(fmu, "documentation/parameters.csv")))
        starts = {row["name"]: float(row["value"]) for row in rows} | {"port_2.flow_kg_s": 0.5}
        results.append(fmpy.simulate_fmu(fmu, stop_time=7200, start_values=starts))
    assert results[0].tolist() == results[1].tolist()
    assert "port_3.supply_c" not in results[0].dtype.names
    assert 0 < starts["supply_set_c"] - results[0]["port_2.supply_c"][-1] < 5


def test_a_week_with_the_exported_mpc_equals_the_native_run(small):
    small.use_profiles(profiles(days=8))
    small.keys["time.days"] = 7
    fmu = small.folder / "mpc.fmu"
    export_fmu("controller", fmu, study="booster", scenario="mpc-perfect", overrides=small.keys)
    assert validate_fmu(str(fmu)) == []
    # A process of its own must also end well: pythonfmu's clean-up can abort it.
    line = [sys.executable, "-m", "fmpy", "simulate", fmu, "--output-file", small.folder / "x.csv"]
    subprocess.run(line, check=True)
    ours = small.run(keys=keys_for(fmu)).timeseries
    assert ours.equals(small.run().timeseries) and ours["b02.rod_set_kw"].nunique() > 10


def test_a_users_controller_travels_with_the_module_beside_it(small):
    (source := small.folder / "source").mkdir()
    (source / "export_gain.py").write_text("GAIN = 0.05")
    keys = {"controller.use": small.plugin(MINE, file="source/mine.py")}
    native, fmu = small.run(keys=keys).timeseries, small.folder / "mine.fmu"
    export_fmu("controller", fmu, 2, "booster", "mpc-perfect", "b02", small.keys | keys)
    shutil.rmtree(source)
    assert packed(fmu, "resources/controller/export_gain.py") == "GAIN = 0.05"
    ours = small.run(keys=keys_for(fmu)).timeseries
    assert ours.equals(native) and ours["b01.rod_set_kw"].nunique() > 5

    folder = fmpy.extract(fmu, small.folder / "unpacked")
    description = fmpy.read_model_description(folder)
    rod = [v.valueReference for v in description.modelVariables if v.name == "rod_kw"]
    first, second = (fmpy.instantiate_fmu(folder, description) for _ in range(2))
    for instance in (first, second):
        instance.enterInitializationMode()
        instance.exitInitializationMode()
    first.doStep(0, 900)
    before = first.getReal(rod)
    second.setFMUstate(second.deSerializeFMUstate(first.serializeFMUstate(first.getFMUstate())))
    for instance in (first, second):
        instance.doStep(900, 900)
        assert instance.getReal(rod) == before  # held within a period
        instance.doStep(1800, 900)
    assert first.getReal(rod) == second.getReal(rod) != before
    first.freeInstance()
    second.freeInstance()


def test_the_grid_fmu_equals_runpp(small):
    import pandapower as pp

    export_fmu("grid", fmu := small.folder / "grid.fmu", study="booster", overrides=small.keys)
    assert validate_fmu(str(fmu)) == []
    powers = {"b01.net_kw": 21.0, "b02.net_kw": -9.0, "plant_kw": 4.0}
    ours = fmpy.simulate_fmu(fmu, stop_time=900, start_values=powers)[-1]
    plan = yaml.safe_load(packed(fmu, "resources/cosim.json"))
    net = pp.from_json_string(packed(fmu, "resources/net.json"))
    for bus, kw in zip([*plan["buses"], plan["plant_bus"]], powers.values(), strict=True):
        pp.create_load(
            net, bus, kw / 1e3, max(kw, 0) / 1e3 * np.tan(np.arccos(plan["power_factor"]))
        )
    pp.runpp(net, numba=False)
    # runpp stops at a mismatch of 1e-8 MVA, which is 1e-5 kW.
    assert ours["import_kw"] == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-4)
    voltages = [ours["b01.voltage_pu"], ours["b02.voltage_pu"]]
    assert voltages == pytest.approx(net.res_bus.vm_pu[plan["buses"]].tolist(), abs=1e-7)


def test_the_grid_fmu_has_the_phases_and_reactive_power_of_its_study(small):
    keys = {"grid.file": "ieee_european_lv_asymmetric", "grid.phases": 3, "grid.building_kvar": 0}
    export_fmu("grid", fmu := small.folder / "g.fmu", study="booster", overrides=small.keys | keys)
    active, both = (
        fmpy.simulate_fmu(fmu, stop_time=900, start_values={"b02.net_kw": 9} | more)[-1]
        for more in ({}, {"b02.net_kvar": 9})
    )
    assert np.ptp([active[f"b02.voltage_{phase}_pu"] for phase in "abc"]) > 0.02
    assert both["b02.voltage_pu"] < active["b02.voltage_pu"] - 0.002


def test_bad_requests_are_named_together_and_no_file_is_lost(tmp_path):
    (out := tmp_path / "x.fmu").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"(?s)'tank'.*2 or 3.*--building.*exists already"):
        export_fmu("tnak", out, 4, building="b01")
    with pytest.raises(cosim.InputError, match=r"(?s)--study.*2\.0 only.*end in \.fmu"):
        export_fmu("grid", tmp_path / "x.zip", 3)
    with pytest.raises(cosim.InputError, match=r"--scenario.*mpc-perfect"):
        export_fmu("controller", tmp_path / "y.fmu", study="booster")
    assert out.read_text() == "mine" and list(tmp_path.iterdir()) == [out]


def test_a_missing_signal_is_named_inside_the_fmu(small):
    use = small.plugin("""
        class Mine(cosim.Controller):
            def setup(self, building):
                self.required_sensors = ["room_c"] * (building.parameters["tank.volume_m3"] > 50)
    """)
    fmu, keys = small.folder / "mine.fmu", small.keys | {"controller.use": use}
    export_fmu("controller", fmu, 2, "booster", "mpc-perfect", "b01", keys)
    keys = keys_for(fmu)
    keys["controller.options"]["parameters"]["tank.volume_m3"] = 51
    with pytest.raises((cosim.InputError, cosim.RunError), match="needs the sensors room_c,"):
        small.run(keys=keys)


def test_the_grid_gives_its_outputs_in_initialisation_mode(small):
    export_fmu("grid", fmu := small.folder / "grid.fmu", study="booster", overrides=small.keys)
    folder = fmpy.extract(fmu, small.folder / "unpacked")
    description = fmpy.read_model_description(folder)
    references = {v.name: [v.valueReference] for v in description.modelVariables}
    grid = fmpy.instantiate_fmu(folder, description)
    grid.setupExperiment()
    grid.enterInitializationMode()
    grid.setReal(references["b01.net_kw"], [20.0])
    early = grid.getReal(references["import_kw"])
    grid.exitInitializationMode()
    assert early == grid.getReal(references["import_kw"]) and early[0] > 20
    grid.freeInstance()
