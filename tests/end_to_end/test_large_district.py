import cosim


def test_pipes_and_cables_are_dimensioned_to_the_district(tmp_path):
    """Ten copies of the district, on the year's coldest days."""
    run = cosim.run(
        "booster", "mpc-perfect", out=tmp_path, start="2019-01-05", days=2,
        overrides={"district.buildings": 140},
    )  # fmt: skip
    kpis = run.kpis
    assert "b140.rod_kw" in run.timeseries and kpis["heat_peak_kw"] > 8000
    assert not run.timeseries["b01.load_kw"].equals(run.timeseries["b15.load_kw"])
    assert kpis["unmet_heat_mwh"] < 1e-3 and kpis["heat_balance_error"] < 1e-9
    assert kpis["pump_max_bar"] < 10 and kpis["voltage_min_pu"] > 0.9
    assert 30 < kpis["trafo_loading_max_pct"] < 100 and 30 < kpis["line_loading_max_pct"] < 100
