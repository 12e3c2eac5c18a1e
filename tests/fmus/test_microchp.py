import numpy as np
import pytest
from chp_cases import TABLE_I
from fmu_driver import driver_fixture  # noqa: F401


def test_random_commands_follow_table_i_and_the_minimum_times(driver):
    chp, rng = driver("microchp", min_off_s=1080), np.random.default_rng(0)
    on, held, share = 0, 3, 0
    for wanted in rng.integers(0, 2, 400).tolist():
        switches = wanted != on and held >= (5 if on else 3)
        on, held = (wanted, 1) if switches else (on, held + 1)
        share = TABLE_I[on, share]
        assert chp.step(360, on_set=wanted) == pytest.approx(
            {
                "chp_on": on,
                "chp_heat_kw": 8 * share,
                "chp_kw": share,
                "chp_held_s": 360 * (held if on else -held),
                "chp_refused": int(wanted != on),
                "chp_starts_1_h": 10 * (switches and on),
            }
        )


@pytest.mark.parametrize("step_s", [60, 200, 900])
def test_a_run_gives_the_same_heat_at_any_step(driver, step_s):
    chp = driver("microchp")
    heat_kw = [chp.step(step_s, on_set=t < 1800)["chp_heat_kw"] for t in range(0, 3600, step_s)]
    assert sum(heat_kw) * step_s / 3600 == pytest.approx(0.8 * 4.5)
