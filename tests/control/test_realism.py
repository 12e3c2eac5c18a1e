import numpy as np
import pytest

import cosim

ECHO = """
class Mine(cosim.Controller):
    outputs = ("seen_c",)
    def step(self, obs):
        tick = obs.time.hour * 4 + obs.time.minute // 15
        return {"rod_kw": (tick + 1) / 100, "seen_c": obs.sensors["tank_mean_c"]}
"""


def run_with(small, seed=1, **realism):
    keys = {"controller.use": small.plugin(ECHO), "controller.realism": realism, "seed": seed}
    return small.run(keys=keys)


def ticks_of(run):
    """For each step, the tick at which the setpoint in force was computed; -1 before any."""
    return list((run.timeseries["b01.rod_set_kw"] * 100).round() - 1)


def test_noise_and_bias_are_seeded_and_leave_the_plant_alone(small):
    errors = {"sensors": {"tank_mean_c": {"noise": 0.5, "bias": 2}}}
    first, again, other = (run_with(small, seed, **errors).timeseries for seed in (1, 1, 2))
    error_k = first["b01.seen_c"] - first["b01.tank_mean_c"]
    # Four standard errors of 96 draws.
    assert error_k.mean() == pytest.approx(2, abs=0.2) and error_k.std() == pytest.approx(
        0.5, abs=0.15
    )
    assert first.equals(again) and not first["b01.seen_c"].equals(other["b01.seen_c"])
    assert first["b01.tank_mean_c"].equals(other["b01.tank_mean_c"])


def test_delays(small):
    series = run_with(small, sensor_delay_s=1800).timeseries
    assert list(series["b01.seen_c"][2:]) == list(series["b01.tank_mean_c"][:-2])
    assert ticks_of(run_with(small, setpoint_delay_s=1800)) == [-1, -1, *range(94)]


def test_a_slow_controller_answers_late_and_misses_its_turns_meanwhile(small):
    assert ticks_of(run_with(small, latency_s=2700))[:10] == [-1, -1, -1, 0, 0, 0, 3, 3, 3, 6]


def test_lost_messages_leave_the_last_one_standing_and_are_counted(small):
    run = run_with(small, setpoint_loss=0.3)
    stale = np.arange(1, 97) / 100 != run.timeseries.filter(regex=r"b0.\.rod_set").to_numpy().T
    assert run.kpis["messages_lost"] == stale.sum() == pytest.approx(0.3 * 192, abs=26)
    run = run_with(small, sensor_loss=0.3)
    stale = run.timeseries.filter(like="seen_c").diff() == 0
    assert run.kpis["messages_lost"] == stale.sum().sum() > 0


def test_an_unknown_sensor_is_named(small):
    with pytest.raises(cosim.InputError, match="did you mean 'tank_mean_c'"):
        run_with(small, sensors={"tank_maen_c": {"noise": 1}})
