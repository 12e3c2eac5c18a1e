"""What a controller sees, and when its setpoints act."""

import pickle

import numpy as np
import pandas as pd
import pytest
from small_study import profiles

from cosim.simulators.world import Node, simulate

SPY = """
import pickle
class Mine(cosim.Controller):
    def __init__(self, log):
        self.log, self.seen = log, []
    def step(self, obs):
        self.seen.append(obs)
        return {"rod_kw": len(self.seen) % 5}
    def close(self):
        with open(f"{self.log}-{self.building.name}", "wb") as file:
            pickle.dump(self.seen, file)
"""


def spy_on(small, scenario, keys=None, **arguments):
    log = small.folder / "log"
    spy = {"controller.use": small.plugin(SPY), "controller.options.log": str(log)}
    run = small.run(scenario, spy | (keys or {}), **arguments)
    seen = {b: pickle.loads(log.with_name(f"log-{b}").read_bytes()) for b in ("b01", "b02")}
    return run.timeseries, seen


def test_mosaik_steps_the_ring_in_order_and_feeds_back_one_tick_late():
    calls = []

    def node(name):
        return Node(name, lambda tick, given: calls.append((name, tick, given)) or f"{name}{tick}")

    simulate([node(name) for name in "cpgr"], "start", 5, 7, 900)
    assert calls == [
        ("c", 5, "start"), ("p", 5, "c5"), ("g", 5, "p5"), ("r", 5, "g5"),
        ("c", 6, "r5"), ("p", 6, "c6"), ("g", 6, "p6"), ("r", 6, "g6"),
    ]  # fmt: skip


def test_one_step(small):
    series, seen = spy_on(small, "mpc-perfect")
    seen, load_kw = seen["b02"], small.profiles["b02.load_kw"].to_numpy()
    assert [obs.time for obs in seen] == list(series.index) == list(small.profiles.index[:96])
    assert np.array_equal(series["b02.load_kw"], load_kw[:96])
    assert series["b02.rod_kw"].to_numpy() == pytest.approx(np.arange(1, 97) % 5)
    for k, obs in enumerate(seen):
        assert obs.building == "b02"
        assert np.array_equal(obs.forecast["load_kw"], load_kw[k : k + 96])
        assert obs.sensors["tank_mean_c"] == series["b02.tank_mean_c"].iloc[k]
        for mean in ("b02.load_kw", "b02.rod_kw", "b02.voltage_pu", "district.import_kw"):
            if k:
                assert obs.sensors[mean.partition(".")[2]] == series[mean].iloc[k - 1]
    assert seen[0].sensors["load_kw"] == 0


def test_the_grid_carries_the_powers_of_the_same_interval(small):
    s = small.run().timeseries.filter(like="district.").rename(columns=lambda name: name[9:])
    drawn_kw = s.load_kw + s.rod_kw - s.pv_kw + s.pump_kw
    assert (s.import_kw - s.grid_loss_kw).to_numpy() == pytest.approx(drawn_kw, abs=1e-4)
    assert s.pump_kw.min() > 0


def test_controllers_keep_their_own_periods(small):
    spy = {"use": small.plugin(SPY), "options": {"log": str(small.folder / "log")}}
    keys = {"controller.buildings.b01": spy | {"period_s": 3600}}
    series, seen = spy_on(small, "mpc-perfect", keys)
    assert len(seen["b02"]) == 96
    assert [obs.time for obs in seen["b01"]] == list(series.index[::4])
    assert np.array_equal(series["b01.rod_set_kw"], np.repeat(np.arange(1, 25) % 5, 4))
    hourly_kw = small.profiles["b01.load_kw"].resample("1h").mean().to_numpy()
    assert seen["b01"][3].forecast["load_kw"] == pytest.approx(hourly_kw[3:27])
    assert seen["b01"][3].sensors["load_kw"] == pytest.approx(hourly_kw[2])
    assert seen["b01"][3].sensors["tank_top_c"] == series["b01.tank_top_c"].iloc[12]


def test_naive_is_the_last_24_hours_also_over_a_clock_change(small):
    small.use_profiles(profiles(4, start="2019-03-29"))
    _, seen = spy_on(small, "mpc-naive", start="2019-03-30", days=3)
    load_kw = small.profiles["b01.load_kw"].to_numpy()
    assert len(seen["b01"]) == 288
    for k, obs in enumerate(seen["b01"]):
        assert np.array_equal(obs.forecast["load_kw"], load_kw[k : k + 96])


def test_naive_holds_the_latest_value_on_the_first_day(small):
    _, seen = spy_on(small, "mpc-naive")
    load_kw = small.profiles["b01.load_kw"].to_numpy()
    assert not seen["b01"][0].forecast["load_kw"].any()
    assert list(seen["b01"][10].forecast["load_kw"]) == [load_kw[9]] * 86 + list(load_kw[:10])


def test_perfect_repeats_the_last_day_past_the_end_of_the_data(small):
    _, seen = spy_on(small, "mpc-perfect", start="2019-01-03")
    last_day_kw = small.profiles["b01.load_kw"].to_numpy()[-96:]
    assert np.array_equal(seen["b01"][40].forecast["load_kw"], np.roll(last_day_kw, -40))


@pytest.mark.parametrize(("scenario", "sees_ahead"), [("mpc-naive", False), ("mpc-perfect", True)])
def test_only_the_perfect_forecast_sees_the_future(small, scenario, sees_ahead):
    before = small.run(scenario, days=2).timeseries
    small.use_profiles(pd.concat([small.profiles[:130], profiles(seed=1)[130:] * 1.5]))
    after = small.run(scenario, days=2).timeseries
    setpoints = before.filter(like="_set_").columns
    assert before[setpoints][:131].equals(after[setpoints][:131]) != sees_ahead
    assert not before[setpoints].equals(after[setpoints])


def test_warm_up_is_simulated_but_not_recorded(small):
    whole = small.run(days=2).timeseries
    warmed = small.run(keys={"time.warmup_days": 3}, start="2019-01-02")
    assert warmed.timeseries.equals(whole[96:])
    assert "1 of the 3 days of warm-up" in warmed.info["warnings"][0]
