import pandas as pd
from guides import follow

import cosim


def test_the_guide(tmp_path):
    assert "2 passed" in follow("controllers.md", tmp_path)
    simple, _, chaser = pd.read_csv(tmp_path / "compared/summary.csv").pv_self_consumption
    assert chaser > simple
    assert cosim.load_run(tmp_path / "flat").kpis["booster_share"] > 0
