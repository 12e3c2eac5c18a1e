"""The strict FMU as a device and as a controller: wiring, units, folders and gaps."""

import zipfile

import numpy as np
import pytest
from strict_fmu import FAULTS

import cosim
from cosim.interfaces.fmu_export.command import export_fmu

# With this time constant, x is the input of the step before.
ECHO = {"tau": 1e-3}


def device(file, prefix="", **keys):
    return {"file": file, "prefix": prefix, "isolate": False} | keys


def redeclared(file, old, new):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["modelDescription.xml"] = members["modelDescription.xml"].decode().replace(old, new)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file


@pytest.mark.parametrize("categories", [[], ["logEvents", "logStatusError"]])
def test_an_fmu_is_asked_to_log_its_errors(strict, district, categories):
    rows = "".join(f'<Category name="{name}"/>' for name in categories)
    declared = f"<LogCategories>{rows}</LogCategories><ModelVariables>"
    file = redeclared(strict(3), "<ModelVariables>", declared)
    with pytest.raises(cosim.RunError, match="the pump ran dry"):
        district({"a": device(file, parameters={"fault": FAULTS["error"]})})


@pytest.mark.parametrize(("own_s", "warned"), [(0.1, False), (7, True), (3600, True)])
def test_a_fixed_internal_step_must_divide_the_coupling_step(strict, district, own_s, warned):
    file = redeclared(strict(3), "<CoSimulation", f'<CoSimulation fixedInternalStepSize="{own_s}"')
    warnings = district({"a": device(file)}).info["warnings"]
    assert any(f"fixed steps of {own_s} s" in text for text in warnings) == warned


def test_an_fmu_must_count_its_time_in_seconds(strict, district):
    def counting(unit):
        time = f'<Float64 name="t" valueReference="99" causality="independent" unit="{unit}"/>'
        return {"a": device(redeclared(strict(3), "</ModelVariables>", f"{time}</ModelVariables>"))}

    district(counting("s"))
    with pytest.raises(cosim.InputError, match="counts 't' in h"):
        district(counting("h"))


@pytest.mark.parametrize("isolate", [None, False])
@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_run_keeps_the_order_of_calls(strict, district, interface, isolate):
    starts = {"x": 4, "u": 1, "fault": FAULTS["end_at_stop"]}
    run = district({"a": device(strict(2, interface), parameters=starts, isolate=isolate)})
    series = run.timeseries
    exact = 1 + 3 * np.exp(-np.arange(12) * 0.3)
    assert series["b02.x"].to_numpy() == pytest.approx(exact, abs=1e-4)  # CVode's tolerance
    assert list(np.flatnonzero(series["b02.power"])) == [4, 5, 6, 7]
    assert (series["b02.stop"] == 10800).all() and (series["b02.first_u"] == 1).all()
    assert strict.log.read_text().count("freed") == 2


def test_a_calculated_variable_takes_no_start_value(strict, district):
    with pytest.raises(cosim.InputError, match="no parameter 'high'; that variable is calculated"):
        district({"a": device(strict(), parameters={"high": 1})})


def test_each_instance_has_its_own_working_folder(strict, district, tmp_path):
    (tmp_path / "table.csv").write_text("building,size\na,100\nb,200\n")
    own = device(strict(), parameters={"tau": "size"}, isolate=None)
    last = district({"a": own}, {"district.table": str(tmp_path / "table.csv")}).timeseries.iloc[-1]
    assert (last["a.filed"], last["b.filed"]) == (100, 200)


def test_inputs_and_totals_follow_totals(strict, district):
    file = strict(u="W")
    keys = {
        "district.constants.base_kw": 3,
        "district.totals": {"twice_kw": "2 * all_kw", "all_kw": "net_kw + plant_kw"},
        "grid.building_kw": "base_kw + a_power",
        "grid.plant_kw": 1,
    }
    devices = {
        "a": device(file, "a_"),
        "b": device(file, "b_", parameters=ECHO, inputs={"u": "net_kw"}),
        "c": device(file, "c_", parameters=ECHO, inputs={"u": "twice_kw"}),
    }
    series = district(devices, keys).timeseries
    net_kw = np.array([3] * 4 + [13] * 4 + [3] * 4)
    assert list(series["district.twice_kw"]) == list(4 * net_kw + 2)
    assert series["b01.b_x"].to_numpy()[1:] == pytest.approx(1000 * net_kw[:-1])
    assert series["b01.c_x"].to_numpy()[1:] == pytest.approx(1000 * (4 * net_kw[:-1] + 2))
    assert series["b02.c_first_u"].iloc[0] == 14_000


def test_a_total_of_itself_is_refused(district):
    keys = {"district.totals.all_kw": "net_kw", "grid.building_kw": "0.1 * all_kw"}
    with pytest.raises(cosim.InputError, match=r"sum of itself \(\w+ uses \w+ uses \w+\)"):
        district({}, keys)


def test_declared_units_are_converted_between_fmus(strict, district):
    keys = {"grid.building_kw": "a_power", "district.totals.bare": "a_power"}
    devices = {
        "a": device(strict(x="K", power="W"), "a_", parameters={"x": 293.15, "u": 293.15}),
        "b": device(strict(u="degC"), "b_", parameters=ECHO, inputs={"u": "a_x"}),
        "c": device(strict(u="MW"), "c_", parameters=ECHO, inputs={"u": "bare"}),
        "d": device(strict(u="Btu/h"), "d_", inputs={"u": "a_power"}),
    }
    run = district(devices, keys)
    row = run.timeseries.iloc[6]
    assert [row["b01.b_x"], row["b01.net_kw"], row["b01.c_x"]] == pytest.approx([20, 0.01, 2e-5])
    assert any("'a_power' in W feeds 'u' in Btu/h unconverted" in w for w in run.info["warnings"])


@pytest.mark.parametrize("isolate", [None, False])
def test_an_output_that_is_not_finite_ends_the_run_only_if_it_is_used(strict, district, isolate):
    devices = {"a": device(strict(), isolate=isolate)}
    run = district(devices)
    assert run.timeseries["b01.ratio"].count() == 4
    (warning,) = (text for text in run.info["warnings"] if "not finite" in text)
    assert "devices.a: the output 'ratio' was not finite in up to 8 steps" in warning
    with pytest.raises(cosim.RunError, match=r"00:00 UTC, b01\.a: its output 'ratio' is nan"):
        district(devices, {"grid.building_kw": "ratio"})


def test_a_clock_is_warned_of(strict, district, tmp_path):
    clock = b'<Clock name="tick" valueReference="99" causality="input" '
    clock += b'intervalVariability="triggered"/>'
    end = b"</ModelVariables>"
    with zipfile.ZipFile(strict(3)) as old, zipfile.ZipFile(tmp_path / "clocked.fmu", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(end, clock + end))
    warnings = district({"a": device("clocked.fmu")}).info["warnings"]
    assert any("'tick' may never tick" in warning for warning in warnings)


def test_both_exports_of_a_model_record_the_same_means(district, tmp_path):
    series = []
    for version in (2, 3):
        export_fmu("tank", file := tmp_path / f"tank{version}.fmu", fmi=version)
        series.append(district({"a": device(str(file), parameters={"rod_set_kw": 2})}).timeseries)
    assert series[1]["b01.rod_kw"].iloc[0] > 0 and series[0].equals(series[1])


def test_a_controller_starts_from_its_first_observation_in_its_own_units(strict, district):
    """The plant gives K and takes W. The controller reads degC and answers in kW."""
    plant = device(strict(x="K", u="W"), parameters={"x": 293.15}, setpoints={"heat": "u"})
    keys = {
        "controller.use": strict(2, "ModelExchange", u="degC", first_u="kW"),
        "controller.options": {"inputs": {"u": "x"}, "outputs": {"heat": "first_u"}},
    }
    assert district({"a": plant}, keys).timeseries["b01.heat_set"].to_numpy() == pytest.approx(2e4)
    keys["controller.options"]["outputs"] = {"heat": "power"}
    switched = district({"a": plant}, keys).timeseries["b01.heat_set"]
    assert list(switched) == [0] * 4 + [1e4] * 4 + [0] * 4
