import pytest
from guides import follow

import cosim


def test_the_guide(tmp_path):
    assert "No problem found" in follow("own-district.md", tmp_path)
    fixed, curve = (cosim.load_run(tmp_path / "results" / name) for name in ("fixed", "curve"))
    # The UTC day starts an hour after the first reading, and ends an hour after the fifth.
    assert fixed.timeseries["bakery.load_kw"].sum() / 4 == pytest.approx(75 - 31.5 / 6 + 30 / 6)
    assert curve.kpis["heat_loss_mwh"] > fixed.kpis["heat_loss_mwh"]
    assert fixed.kpis["cost_eur"] > 0 and (tmp_path / "results/report.html").exists()
