import pandas as pd
import pytest
from guides import follow

import cosim


def test_the_guide(tmp_path):
    assert "2 passed" in follow("controllers.md", tmp_path)
    simple, _, chaser = pd.read_csv(tmp_path / "compared/summary.csv").pv_self_consumption
    assert chaser > simple
    assert cosim.load_run(tmp_path / "flat").kpis["booster_share"] > 0
    flat, batched = (cosim.load_run(tmp_path / name).timeseries for name in ("flat", "batched"))
    assert not batched["district.solver_fallbacks"].any()
    assert batched["b01.rod_kw"].sum() == pytest.approx(flat["b01.rod_kw"].sum(), rel=1e-2)
