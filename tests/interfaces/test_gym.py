import gc
import subprocess
import sys
import tempfile
import threading

import gymnasium
import numpy as np
import pandas as pd
import pytest
from guides import follow
from gymnasium.utils.env_checker import check_env

import cosim
from cosim.errors import RunError

# Eighths of a range of 16 kW survive the scaling to -1..1 exactly, so series can be equal.
DICE = """
import numpy as np
class Mine(cosim.Controller):
    outputs = ("seen_c", "seen_kw", "asked_kw")
    def setup(self, building):
        self.rng = np.random.default_rng(building.seed)
    def step(self, obs):
        rod_kw = self.rng.integers(129) / 8
        seen = {"seen_c": obs.sensors["tank_mean_c"], "seen_kw": obs.forecast["pv_kw"][2]}
        return {"rod_kw": rod_kw, "asked_kw": rod_kw} | seen
"""
NOISE = {"sensors": {"tank_mean_c": {"noise": 0.5, "bias": 1}}, "sensor_loss": 0.2}
NARROW = {"rod_kw": (0, 16)}


def make(small, keys=None, **arguments):
    return cosim.make_env("booster", "mpc-naive", overrides=small.keys | (keys or {}), **arguments)


def play(env, actions, seed=None):
    seen, steps = [env.reset(seed=seed)[0]], []
    for action in actions:
        obs, *rest = env.step(action)
        seen.append(obs)
        steps.append(rest)
    return np.array(seen), *zip(*steps, strict=True)


@pytest.mark.parametrize("period", [1, 4])
def test_replaying_a_run_gives_its_series_and_what_its_controllers_saw(small, period):
    keys = {"time.start": "2019-01-02", "controller.period_s": 900 * period}
    keys["controller.realism"] = NOISE | {"sensor_delay_s": 900}
    run = small.run("mpc-naive", keys | {"controller.use": small.plugin(DICE), "seed": 7})
    series, turns = run.timeseries, run.timeseries[::period]
    chosen = {"sensors": ["tank_mean_c"], "forecast": {"pv_kw": 3}, "setpoints": NARROW}
    with make(small, keys, reward="-import_kw - total(rod_kw ** 2)", **chosen) as env:
        actions = turns.filter(regex=r"b0.\.asked_kw").to_numpy() / 8 - 1
        play(env, -actions[:5], seed=7)  # must leave no trace
        seen, rewards, terminated, truncated, infos = play(env, actions)
    signals = pd.DataFrame([info["signals"] for info in infos])
    assert all("seen_" in n or "asked_" in n for n in set(series) - set(signals))
    np.testing.assert_array_equal(signals, series[signals.columns][period - 1 :: period])
    seen = pd.DataFrame(seen[:-1], columns=env.observation_names)
    for ours, theirs in [("b02.tank_mean_c", "b02.seen_c"), ("b01.pv_kw[2]", "b01.seen_kw")]:
        np.testing.assert_array_equal(seen[ours], turns[theirs].astype(np.float32))
    cost = series["district.import_kw"] + series["b01.rod_kw"] ** 2 + series["b02.rod_kw"] ** 2
    assert rewards == pytest.approx(-cost.to_numpy().reshape(-1, period).mean(1))
    assert not any(terminated) and truncated == (False,) * (len(turns) - 1) + (True,)


@pytest.mark.filterwarnings("error::UserWarning:gymnasium.*")
def test_gymnasiums_checker_passes(small):
    with make(small, {"controller.realism": NOISE}) as env:
        check_env(env, skip_render_check=True)


def test_reset_repeats_without_new_inputs_and_a_seed_changes_them(monkeypatch):
    from cosim.execution import setup

    loads, load = [], setup.load_inputs
    monkeypatch.setattr(setup, "load_inputs", lambda *given: loads.append(1) or load(*given))
    with cosim.make_env("booster", "simple", days=1, overrides={"district.buildings": 2}) as env:
        actions = np.random.default_rng(0).uniform(-1, 1, (40, len(env.action_names)))
        first, again = play(env, actions)[0], play(env, actions, seed=1)[0]
        assert len(loads) == 1 and (first == again).all()
        assert (play(env, actions, seed=2)[0] != first).any()
        assert (play(env, actions, seed=1)[0] == first).all()


def test_a_plant_that_cannot_save_its_state_is_set_up_anew(small, monkeypatch):
    def refuse(self):
        raise RunError("fmi2GetFMUstate failed")

    monkeypatch.setattr("cosim.fmi.instance.Instance.get_state", refuse)
    with make(small, setpoints=NARROW) as env:
        first, again = (play(env, np.ones((4, 2)))[0] for _ in range(2))
    assert (first == again).all() and (first[0] != first[-1]).any()


def test_ranges_by_formula_central_setpoints_clipping_and_a_reward_function(small):
    setpoints = {"rod_kw": (0, "tank.volume_m3"), "source_c": (50, 60)}
    with make(small, setpoints=setpoints, reward=lambda now: now["b02.rod_set_kw"]) as env:
        assert env.action_names == ["b01.rod_kw", "b02.rod_kw", "district.source_c"]
        env.reset()
        for bad, message in [([0, np.nan, 0], r"b02\.rod_kw is nan"), ([0], "shape")]:
            with pytest.raises(cosim.InputError, match=message):
                env.step(bad)
        _, reward, _, _, info = env.step([-3, 1, 0])
    table = pd.read_csv(cosim.load_study("booster").path.with_name("buildings.csv"))
    assert reward == pytest.approx(0.5 * table.hot_water_t[1] / 365)
    assert info["clipped"] == 1 and info["signals"]["b01.rod_set_kw"] == 0
    assert info["signals"]["district.source_set_c"] == 55


def test_the_warm_up_earns_nothing_and_the_end_needs_a_reset(small):
    keys = {"time.start": "2019-01-03", "time.warmup_days": 1}  # ends with the data
    with make(small, keys, setpoints=NARROW, reward="1") as env:
        assert play(env, np.zeros((192, 2)))[1] == (0,) * 96 + (1,) * 96
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.zeros(2))


def test_all_wrong_names_are_told_at_once(small):
    setpoints = {"rod_kv": None, "rod_kw": (0, 2000), "top_c": (0, "tank.nodse")}
    with pytest.raises(cosim.InputError) as caught:
        make(
            small,
            sensors=["tank_maen_c"],
            forecast={"pv": 1},
            setpoints=setpoints,
            reward="imprt_kw",
        )
    for part in [
        "'tank_mean_c'",
        "forecast 'pv'",
        "'rod_kw'",
        "0 to 1000",
        "'tank.nodes'",
        "'import_kw'",
    ]:
        assert part in str(caught.value)


@pytest.mark.parametrize("ending", ["closed", "dropped", "refused"])
def test_nothing_is_left_behind(small, monkeypatch, ending):
    (scratch := small.folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    threads = set(threading.enumerate())
    if ending == "refused":
        with pytest.raises(cosim.InputError):
            make(small, sensors=["nothing"])
    else:
        env = make(small)
        play(env, [env.action_space.sample()])
        assert any(scratch.iterdir())
        if ending == "closed":
            env.close()
        else:
            del env
            gc.collect()
    assert set(threading.enumerate()) <= threads and not any(scratch.iterdir())


def test_without_the_extra_the_install_command_is_given():
    code = "import sys; sys.modules['gymnasium'] = None; import cosim; cosim.make_env('booster')"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'district-cosim[gym]'" in ended.stderr


def test_the_guide(tmp_path):
    assert "earned -" in follow("gym.md", tmp_path)
