from itertools import product
from pathlib import Path

import cosim_networks.terraced
import numpy as np
import pandas as pd
import pytest
from fmu_driver import CP, FmuDriver

import cosim
from cosim.district.assemble import with_data_sheet
from cosim.study.keys.devices import Device

SHIPPED = Path(cosim_networks.terraced.__file__).with_name("pump.csv")


def sheet():
    s, o, n = np.array(list(product([0, 5, 10], [30, 45], [0.3, 1]))).T
    columns = {"source_c": s, "outlet_c": o, "speed": n}
    return pd.DataFrame(columns | {"heat_kw": 1 + (12 + 0.4 * s) * n, "power_kw": 0.07 * o * n})


def fit(path, **keys):
    return with_data_sheet(Device(**{"model": "heat_pump", "table": str(path)} | keys)).parameters


def test_the_fit_recovers_known_coefficients_and_yields_to_given_ones(tmp_path):
    sheet().to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    found = {k: v for k, v in fit(tmp_path / "a.csv").items() if abs(v) > 1e-9}
    assert found == pytest.approx({"heat_0": 1, "heat_4": 12, "heat_5": 0.4, "power_6": 0.07})
    assert fit(tmp_path / "a.csv", parameters={"heat_0": 2})["heat_0"] == 2


def test_the_fitted_fmu_gives_the_shipped_table_back():
    table = pd.read_csv(SHIPPED)
    for row in table[table.speed == 1].itertuples():
        with FmuDriver("heat_pump", sink_kg_s=1, **fit(SHIPPED)) as pump:
            inlet_c = row.outlet_c - row.heat_kw / CP
            out = pump.step(60, source_c=row.source_c, inlet_c=inlet_c, inlet_set_c=90)
        # Carnot's hyperbola is not in the polynomial's form.
        assert (out["heat_kw"], out["power_kw"]) == pytest.approx(row[4:6], rel=0.04)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(speed=t.speed * 100), "line 2.*share of full speed"),
        (lambda t: t.assign(power_kw=t.power_kw * 1000), "at most heat_kw"),
        (lambda t: t[t.speed == 1], "at least two values"),
        (lambda t: t.assign(heat_kw=t.heat_kw.mask(t.index == 5, 140)), "line 7.*misses by"),
        (lambda t: t.drop(columns="outlet_c"), "outlet_c"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, change, words):
    change(sheet()).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(cosim.InputError, match=f"a.csv.*{words}"):
        fit(tmp_path / "a.csv")


def test_only_the_heat_pump_takes_a_table():
    with pytest.raises(cosim.InputError, match="only the model heat_pump"):
        fit(SHIPPED, model="tank")
