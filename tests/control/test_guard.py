"""A guard on the booster district, to show that it wraps any controller."""

import pytest
from small_study import STOP_AT

import cosim

PLUGINS = (
    STOP_AT
    + """
    class Hourly(cosim.Controller):
        period_s = 3600

        def step(self, obs):
            stop_at(obs.time, 13)
            return {"rod_kw": 8.0 if obs.time.hour >= 12 else 1.0}

    class Cap(cosim.Controller):
        def __init__(self, most_kw=3, fails_at=None):
            self.most_kw, self.fails_at = most_kw, fails_at

        def step(self, obs):
            assert (obs.time.hour, obs.time.minute) != (self.fails_at, 0)
            if obs.time.minute == 45 and obs.building == "b02":
                return {}
            return {"rod_kw": min(obs.sensors["rod_set_kw"], self.most_kw)}
"""
)


@pytest.fixture
def keys(small):
    hourly, cap = (small.plugin(PLUGINS, name) for name in ("Hourly", "Cap"))
    return {"controller.use": hourly, "controller.guard.use": cap}


@pytest.mark.parametrize("placement", ["inline", "pool"])
def test_it_checks_every_step_and_counts_each_spell_once(small, keys, placement):
    run = small.run(keys=keys | {"controller.placement": placement})
    assert run.timeseries["b01.rod_set_kw"].tolist() == [1] * 48 + [3] * 48
    assert run.timeseries["b02.rod_set_kw"].tolist() == [1] * 48 + [3, 3, 3, 8] * 12
    assert run.kpis["guard_interventions"] == 1 + 12


def test_a_guard_that_agrees_changes_nothing(small, keys):
    guarded = small.run(keys=keys | {"controller.guard.options.most_kw": 99})
    plain = small.run(keys={"controller.use": keys["controller.use"]})
    assert guarded.kpis == plain.kpis | {"guard_interventions": 0}


def test_a_failing_guard_stops_the_run_or_is_counted(small, keys):
    keys |= {"controller.guard.options.fails_at": 14}
    with pytest.raises(cosim.RunError, match=r"(?s)14:00.*AssertionError"):
        small.run(keys=keys)
    run = small.run(keys=keys | {"controller.on_error": "fallback"})
    assert run.kpis["controller_fallbacks"] == 2
    assert run.timeseries["b01.rod_set_kw"].iloc[55:58].tolist() == [3, 8, 3]


def test_a_run_stopped_during_an_intervention_resumes_the_same(small, keys):
    keys |= {"controller.placement": "inline"}
    whole = small.run(keys=keys)
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        small.run(keys=keys)
    overrides = small.keys | keys
    resumed = cosim.run("booster", "mpc-perfect", out=small.out, overrides=overrides, resume=True)
    assert resumed.timeseries.equals(whole.timeseries)


def test_the_guards_file_is_found_and_sent_to_a_campaigns_worker(small, keys, monkeypatch):
    monkeypatch.chdir(small.folder)
    own = small.keys | {"controller.guard": {"use": "mine.py:Cap", "options": {"most_kw": 0.5}}}
    cosim.run_campaign("booster", out="out", scenarios=["mpc-naive"], overrides=own)
    assert cosim.load_run("out/mpc-naive").timeseries["b01.rod_set_kw"].max() == 0.5


def test_it_also_guards_a_learning_agent(small, keys):
    with cosim.make_env("booster", "mpc-perfect", overrides=small.keys | keys) as env:
        env.reset()
        assert env.step(env.action_space.high)[-1]["signals"]["b01.rod_set_kw"] == 3
