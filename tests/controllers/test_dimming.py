"""Batteries that charge as fast as they may stand for any controllable load."""

import pytest
import yaml

import cosim

BATTERY = {
    "model": "battery",
    "buildings": "store_kwh > 0",
    "parameters": {"capacity_kwh": 1000, "nominal_kw": 150, "efficiency": 1},
    "setpoints": {"cap_kw": "power_limit_kw"},
    "inputs": {"request_kw": "-wanted_kw"},
}


def run(tmp_path, keys):
    """From 01:00 to 03:00, two of three homes want 150 kW each of a 250 kVA transformer."""
    (tmp_path / "homes.csv").write_text("building,store_kwh\na,1000\nb,0\nc,1000\n")
    wanted = {"base": 3, "from_1_h": 1, "to_1_h": 3, "add_1": 147}
    study = {
        "time": {"days": 0.25},
        "profiles": {"generate": {"wanted_kw": {"shape": "schedule", "options": wanted}}},
        "district": {"table": "homes.csv", "devices": {"store": BATTERY}},
        "grid": {"building_kw": "charge_kw - discharge_kw", "design_kw": 60},
        "controller": {"district": "dimming"},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    return cosim.run(tmp_path / "study.yaml", out=tmp_path / "run", overrides=keys).timeseries


def test_it_dims_once_and_releases_when_the_demand_has_gone(tmp_path):
    series = run(tmp_path, {})
    assert (series["district.trafo_loading_pct"] > 100).sum() == 1  # it can only react
    assert list(series["a.charge_kw"]) == pytest.approx([3] * 4 + [150] + [4.2] * 7 + [3] * 12)
    assert list(series["district.dimming_on"]) == [0] * 5 + [1] * 9 + [0] * 10
    assert series["c.dimmed_kw"].max() == pytest.approx(145.8)
    assert series["b.charge_kw"].isna().all()


class Obedient(cosim.Controller):
    def step(self, obs):
        if "asked_kw" not in self.building.setpoints:
            return {}
        return {"asked_kw": -min(obs.forecast["wanted_kw"][0], obs.sensors["cap_set_kw"])}


def test_it_does_not_hunt_when_controllers_ask_for_no_more_than_the_cap(tmp_path):
    keys = {"controller.use": Obedient, "district.devices.store.setpoints.asked_kw": "request_kw"}
    series = run(tmp_path, keys)
    assert series["district.dimmed_kw"].iloc[6:].max() == 0
    assert list(series["district.dimming_on"]) == [0] * 5 + [1] * 9 + [0] * 10


def test_a_limit_of_the_study_returns_on_release(tmp_path):
    keys = {"district.devices.store.parameters.power_limit_kw": 140}
    assert list(run(tmp_path, keys)["a.cap_set_kw"].iloc[[0, 5, -1]]) == [140, 4.2, 140]


def test_an_overload_by_export_dims_nothing(tmp_path):
    series = run(tmp_path, {"grid.building_kw": "-charge_kw"})
    assert series["district.trafo_loading_pct"].max() > 100
    assert not series["district.dimming_on"].any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"district.devices.store.setpoints.cap_kw": None}, "no device offers"),
        ({"controller.district.options.release_pct": 120}, "release_pct must be a number from 0"),
        ({"district.devices.store.buildings": "a"}, r"as a list, such as \[a\]"),
        ({"district.devices.store.buildings": "stor > 0"}, "no column 'stor'"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, message):
    with pytest.raises(cosim.InputError, match=message):
        run(tmp_path, keys)
