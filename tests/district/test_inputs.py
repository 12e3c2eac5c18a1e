"""Users' files and tariffs in a study. Expected values come from csv, pandas and arithmetic."""

import csv

import numpy as np
import pandas as pd
import pytest

from cosim.clock import Clock
from cosim.district.buildings import load_buildings
from cosim.district.inputs import load_inputs
from cosim.errors import InputError, Problems
from cosim.study.load import load_study

BERLIN = "Europe/Berlin"


def inputs_of(start, days, keys):
    """The booster study's inputs over the run, with nothing generated."""
    base = {"district.buildings": 2, "profiles.generate": None, "time.days": days}
    problems = Problems()
    case = load_study("booster")._case("simple", base | {"time.start": start} | keys, problems)
    problems.raise_any()
    time = case.settings.time
    inputs = load_inputs(case, load_buildings(case), Clock(time.start, 900, time.steps), 0)
    first = inputs.index(time.start)
    return {
        name: rows[:, first : first + time.steps]
        for name, rows in (inputs.building | inputs.district).items()
    }


def test_smard_prices_through_both_clock_changes(reference_data):
    path = reference_data / "user-files/smard_2024.csv"
    rows = list(csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=";"))[1:]
    eur_mwh = np.array([float(row[2].replace(".", "").replace(",", ".")) for row in rows])
    price = {"file": str(path), "column": "Deutschland/Luxemburg", "zone": BERLIN, "fixed": 0.1}
    found = inputs_of("2024-01-01T00:00+01:00", 366, {"tariff.import_eur_kwh": price})
    assert len(rows) == 8784
    assert found["import_eur_kwh"][0] == pytest.approx(np.repeat(eur_mwh, 4) / 1000 + 0.1)
    with pytest.raises(InputError, match=r"line 747: column 'de/at/lu.* holds '-'"):
        inputs_of("2024-02-01", 1, {"tariff.import_eur_kwh": price | {"column": "DE/AT/LU"}})
    with pytest.raises(InputError, match=r"too short.*typical_year: true"):
        inputs_of("2019-01-01", 1, {"tariff.import_eur_kwh": price})
    typical = {"tariff.import_eur_kwh": price | {"typical_year": True}}
    found = inputs_of("2019-12-31T00:00+01:00", 1, typical)
    assert found["import_eur_kwh"][0, ::4] == pytest.approx(eur_mwh[-24:] / 1000 + 0.1)


def test_homewizard_total_is_last_reading_minus_first(reference_data):
    path = reference_data / "user-files/homewizard_2022-09_15min_elec.csv"
    registers = pd.read_csv(path, index_col=0)
    rise_kwh = (registers.iloc[-1] - registers.iloc[0]).to_numpy()
    meter = {
        "file": str(path),
        "kind": "meter",
        "zone": BERLIN,
        "column": ["Import T1", "Import T2"],
    }
    net = meter | {"subtract": ["Export T1", "Export T2"]}
    keys = {"profiles.signals.all.load_kw": meter, "profiles.signals.b02.load_kw": net}
    found = inputs_of("2022-09-01T00:00+02:00", 30 - 1 / 96, keys)
    expected = [rise_kwh[:2].sum(), rise_kwh @ [1, 1, -1, -1]]
    assert found["load_kw"].sum(axis=1) / 4 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("year", "days"), [(2031, 365), (2024, 366)])
def test_dhwcalc_on_any_year(reference_data, year, days):
    path = reference_data / "user-files/200L_15min_4cat_sf_nods_max1200.txt"
    litres = np.loadtxt(path).reshape(365, 96).sum(axis=1) / 4
    water = {"file": str(path), "kind": "dhwcalc", "zone": BERLIN, "scale": 3}
    found = inputs_of(f"{year}-01-01T00:00+01:00", days, {"profiles.signals.all.tap_kg_s": water})
    expected = np.insert(litres, 59, litres[58]) if days == 366 else litres
    assert found["tap_kg_s"][1].reshape(days, 96).sum(axis=1) * 900 == pytest.approx(3 * expected)


@pytest.fixture
def hourly(tmp_path):
    index = pd.date_range("2019-01-01", periods=48, freq="h", tz="UTC", name="time")
    values = np.random.default_rng(3).integers(-50, 200, 48)
    frame = pd.DataFrame({"Price [EUR/MWh]": values, "Load [W]": 2000}, index)
    frame.to_csv(tmp_path / "hourly.csv")
    return str(tmp_path / "hourly.csv"), values


def test_cost_and_co2_equal_a_hand_calculation(small, hourly):
    tariff = {
        "import_eur_kwh": {"file": hourly[0], "column": "price", "fixed": 0.15},
        "export_eur_kwh": 0.07, "heat_eur_kwh": 0.09,
        "import_co2_kg_kwh": 0.4, "heat_co2_kg_kwh": 0.2,
    }  # fmt: skip
    run = small.run("simple", {"tariff": tariff})
    cost = co2 = sold = 0
    energies = run.timeseries[["district.import_kw", "district.heat_supply_kw"]].to_numpy(float) / 4
    for step, (grid_kwh, heat_kwh) in enumerate(energies):
        price = hourly[1][step // 4] / 1000 + 0.15 if grid_kwh > 0 else 0.07
        cost += grid_kwh * price + heat_kwh * 0.09
        co2 += max(grid_kwh, 0) * 0.4 + heat_kwh * 0.2
        sold += grid_kwh < 0
    assert sold
    # Results may be stored in single precision.
    assert run.kpis["cost_eur"] == pytest.approx(cost, rel=1e-6)
    assert run.kpis["co2_t"] == pytest.approx(co2 / 1000, rel=1e-6)
    kpis = small.run("simple", {"tariff.heat_eur_kwh": 0.1}).kpis
    assert kpis["cost_eur"] == pytest.approx(100 * kpis["heat_supplied_mwh"])
    assert "co2_t" not in kpis


def test_check_shows_a_buildings_own_file(small, cli, hourly, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    small.use_profiles(small.profiles.drop(columns="b02.load_kw"))
    keys = {"profiles.signals.b02.load_kw": {"file": hourly[0], "column": "load", "scale": 1000}}
    code, output = cli("check", "booster", "--scenario", "simple", *small.flags(keys))
    assert code == 0, output
    line = next(line for line in output.splitlines() if "b02.load_kw" in line)
    assert "hourly.csv" in line and "48" in line and "2019-01-03" in line


@pytest.mark.parametrize(
    ("owner", "cause"), [("b01", "extra_kw is missing for b02"), ("b1", "did you mean 'b01'")]
)
def test_every_building_needs_a_signal(hourly, owner, cause):
    keys = {f"profiles.signals.{owner}.extra_kw": {"file": hourly[0], "column": "load"}}
    with pytest.raises(InputError, match=cause):
        inputs_of("2019-01-01", 1, keys)
