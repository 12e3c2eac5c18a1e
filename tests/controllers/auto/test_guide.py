from guides import follow

import cosim


def test_the_page_can_be_followed(tmp_path):
    assert "battery is planned, through battery_kw" in follow("auto-mpc.md", tmp_path)
    level_kwh = cosim.load_run(tmp_path / "reserve").timeseries["a.level_kwh"]
    assert level_kwh[4:].min() > 2 - 1e-3 and level_kwh.max() > 3
