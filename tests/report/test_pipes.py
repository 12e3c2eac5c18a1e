"""The report's map of the pipes, and its pressure diagram."""

import json

import numpy as np
import pytest
from gis_files import lines, points, write_geojson
from report_pages import MARKUP, chromium, opened, traces

import cosim

browser = pytest.fixture(chromium, scope="module", name="browser")


def test_the_map_is_to_scale_and_the_diagram_follows_the_worst_path(browser, tmp_path):
    (tmp_path / "houses.csv").write_text("building,m\nn1,1.5\nn2,0.3\n")
    features = json.loads(json.dumps(lines() + points()).replace('"x"', json.dumps(MARKUP)))
    study = {
        "format": 1, "name": "net", "time": {"start": "2019-01-14", "days": 1},
        "district": {"table": "houses.csv", "constants": {"flow_kg_s": "m", "heat_kw": 20}},
        "heat_network": {"pipes": write_geojson(tmp_path / "net.geojson", features)},
    }  # fmt: skip
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    run = cosim.run(tmp_path / "study.yaml", out=tmp_path / "run")
    with opened(browser, run.path, width=380) as page:
        network, (supply, back, height) = traces(page, "pipes")
        drawn = [np.array([own["x"], own["y"]], float) for own in network if own["mode"] == "lines"]
        assert sum(np.nansum(np.hypot(*np.diff(own))) for own in drawn) == 1150
        # The page keeps four digits of these, and six of the pressures.
        assert network[-1]["marker"]["color"] == pytest.approx(
            list(run.pipes.velocity_max_m_s), rel=1e-3
        )
        assert (supply["x"], height["y"]) == ([0, 300, 550], [200, 210, 230])
        across_bar = supply["y"][-1] - back["y"][-1]
        assert across_bar == pytest.approx(run.kpis["pressure_min_bar"], abs=0.01)
        page.select_option("#pipe-measure", label="Mean heat loss")
        losses_w_m = traces(page, "pipes")[0][-1]["marker"]["color"]
        loss_mwh = np.dot(losses_w_m, run.pipes.length_m) * 24e-6
        assert loss_mwh == pytest.approx(run.kpis["heat_loss_mwh"], rel=1e-3)
        assert page.evaluate("[window.ran, document.body.scrollWidth <= 380]") == [None, True]
