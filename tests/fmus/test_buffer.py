import numpy as np
import pytest
from fmu_driver import FmuDriver


@pytest.mark.parametrize("step_s", [60, 900, 7200])
def test_the_standing_loss_is_per_hour_at_any_step(step_s):
    with FmuDriver("buffer", initial_kwh=8, loss_1_h=0.1) as buffer:
        for _ in range(7200 // step_s):
            buffer.step(step_s)
        assert buffer["level_kwh"] == pytest.approx(8 * np.exp(-0.2))


def test_what_finds_it_empty_or_full_is_reported():
    with FmuDriver("buffer", capacity_kwh=4, initial_kwh=1) as buffer:
        buffer.set(fed_kw=1, demand_kw=5)
        buffer.step(3600)
        assert [buffer[n] for n in ("served_kw", "unmet_kw", "level_kwh")] == [2, 3, 0]
        buffer.set(fed_kw=10, demand_kw=1)
        buffer.step(3600)
        assert [buffer[n] for n in ("served_kw", "spilled_kw", "storing_kw")] == [1, 5, 4]


def test_the_converter_counts_its_starts():
    with FmuDriver("converter", nominal_kw=9, cop=4.5) as pump:
        seen = []
        for on in (1, 1, 0, 1):
            pump.set(on_set=on)
            pump.step(900)
            seen.append((pump["power_kw"], pump["starts_1_h"] / 4))
        assert seen == [(2, 1), (2, 0), (0, 0), (2, 1)]
