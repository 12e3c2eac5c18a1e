"""The battery against CityLearn 1.3.6, over a year of five measured homes under their rule."""

import numpy as np
import pandas as pd
import pytest
from citylearn_study import Rule, score, terms, write_study

import cosim


def test_their_rule_gives_their_score(reference_data, tmp_path):
    data = reference_data / "citylearn"
    study = write_study(data, "1-5", tmp_path)
    run = cosim.run(study, out=tmp_path / "run", overrides={"controller.use": Rule})
    without = list(terms(run, batteries=False).values())
    assert without == pytest.approx([8277.73, 4627.49, 14807.71, 0.86976], rel=1e-5)
    assert score(run) == pytest.approx(0.9132, abs=0.005)
    # They store the level at a step's end. Their capacity fades by 0.02 kWh, and ours does not.
    theirs_kwh = pd.read_csv(data / "rule_homes_1_to_5.csv.gz")["soc_kwh_Building_1"].to_numpy()
    ours_kwh = run.timeseries["h01.battery_level_kwh"].to_numpy()
    print(
        f"score {score(run):.4f}, level within {np.abs(ours_kwh[1:] - theirs_kwh[:-1]).max():.3f}"
    )
    assert ours_kwh[1:] == pytest.approx(theirs_kwh[:-1], abs=0.03)
