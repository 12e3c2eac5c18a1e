from datetime import UTC, datetime

import numpy as np
import pytest

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.generated import generate

YEAR = Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 35040, "Europe/Berlin")


def made(clock, seed=1, **options):
    """stay_h and need_kwh of two buildings."""
    options = {
        name: np.array(own, dtype=float) for name, own in ({"yearly_kwh": 2500} | options).items()
    }
    return np.array(
        [
            generate(shape, options, 2, clock, None, seed, shape)
            for shape in ("car_stay", "car_need")
        ]
    )


@pytest.mark.parametrize("step_s", [300, 3600, 21600, 86400])
def test_the_yearly_need_holds_at_any_step(step_s):
    clock = Clock(YEAR.start, step_s, 365 * 86400 // step_s, YEAR.zone)
    stay_h, need_kwh = made(clock, yearly_kwh=[2500, 0])
    assert not stay_h[1].any() and not need_kwh[1].any()
    assert np.array_equal(stay_h > 0, need_kwh > 0)
    # A stay across either New Year may count or not.
    assert need_kwh[0, stay_h[0] <= step_s / 3600].sum() == pytest.approx(2500, abs=40)


def test_each_need_fits_its_stay_and_the_battery():
    stay_h, need_kwh = made(YEAR, charger_kw=3.7, capacity_kwh=25, charges_per_week=4)[:, 0]
    arrivals = np.flatnonzero((stay_h[1:] > 0) & (stay_h[:-1] == 0)) + 1
    assert len(arrivals) == pytest.approx(4 * 365 / 7, abs=2)
    assert need_kwh.max() == 25
    assert (need_kwh[arrivals] <= 0.8001 * 3.7 * stay_h[arrivals]).all()


def test_the_window_and_the_step_do_not_change_the_stays():
    whole = made(YEAR.window(-2000, 4000))
    for first, stop in [(-2000, -1900), (-30, 30), (1500, 4000)]:
        assert np.array_equal(
            made(YEAR.window(first, stop)), whole[..., first + 2000 : stop + 2000]
        )
    hourly, fine = made(Clock(YEAR.start, 3600, 1000, YEAR.zone)), whole[..., 2000::4]
    assert np.array_equal(hourly[fine > 0], fine[fine > 0])


def test_seeds_buildings_and_cars_differ():
    month = YEAR.window(0, 3000)
    rows = [*made(month)[0], made(month, seed=2)[0, 0], made(month, car=2)[0, 0]]
    assert len(np.unique(rows, axis=0)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"yearly_kwh": [100, 50_000]}, "building number 2: yearly_kwh is 50000, but"),
        ({"charges_per_week": 30}, "from 0 to 14"),
        ({"charges_per_week": 0}, "raise charges_per_week"),
        ({"yearly_mwh": 2}, "no option 'yearly_mwh'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        made(YEAR.window(0, 96), **options)
