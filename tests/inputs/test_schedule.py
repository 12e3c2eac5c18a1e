from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.inputs.profiles.generated import generate


def made(clock, **options):
    options = {name: np.array([value], dtype=float) for name, value in options.items()}
    return generate("schedule", options, 1, clock, None, 0, "x")[0]


@pytest.mark.parametrize("step_s", [360, 900, 7200])
@pytest.mark.parametrize("start", [(2012, 3, 23, 0, 7), (2012, 10, 26, 0, 0)])
def test_it_equals_a_count_by_minutes_across_a_change_of_clocks(step_s, start):
    clock = Clock(datetime(*start, tzinfo=UTC), step_s, 4 * 86400 // step_s, "Europe/Amsterdam")
    rng = np.random.default_rng(step_s)
    windows = [(*rng.integers(0, 1441, 2), rng.normal(), n % 3) for n in range(6)]
    windows += [(1380, 150, 1, 1), (1380, 150, 2, 2)]
    options = {"base": 3}
    for n, (first, last, add, days) in enumerate(windows):
        options |= {f"from_{n}_h": first / 60, f"to_{n}_h": last / 60}
        options |= {f"add_{n}": add, f"days_{n}": days}
    minutes = np.full(4 * 1440, 3.0)
    for minute in range(len(minutes)):
        local = (clock.start + timedelta(minutes=minute)).astimezone(ZoneInfo(clock.zone))
        now = local.hour * 60 + local.minute
        for first, last, add, days in windows:
            weekend = (local.weekday() - (now < first)) % 7 >= 5
            if (now - first) % 1440 < (last - first) % 1440 and days in (0, 1 + weekend):
                minutes[minute] += add
    expected = minutes.reshape(clock.steps, -1).mean(axis=1)
    assert made(clock, **options) == pytest.approx(expected, abs=1e-6)  # single precision


def test_a_base_alone_an_empty_window_and_a_whole_day():
    clock = Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 96)
    assert (made(clock, base=18) == 18).all()
    assert not made(clock, from_1_h=5, to_1_h=5, add_1=1).any()
    assert (made(clock, from_1_h=0, to_1_h=24, add_1=2) == 2).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"from_2": 1}, "did you mean 'from_2_h'"),
        ({"from_1_h": 1, "to_1_h": 2}, "needs the option 'add_1'"),
        ({"from_1_h": 1, "to_1_h": 25, "add_1": 1}, "to_1_h is 25"),
        ({"from_1_h": 1, "to_1_h": 2, "add_1": 1, "days_1": 3}, "weekends"),
        ({"base": np.nan}, "base is nan"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        made(Clock(datetime(2019, 1, 1, tzinfo=UTC), 900, 4), **options)


@pytest.mark.parametrize("kind", ["fixed", "file", "day_ahead"])
def test_a_time_of_use_fee_adds_to_any_rate_in_local_time(small, kind):
    file = small.folder / "prices.csv"
    (small.profiles["b01.load_kw"] / 50).rename("price").to_csv(file)
    rate = {
        "fixed": {},
        "file": {"file": str(file)},
        "day_ahead": {"day_ahead": {"mean_eur_kwh": 0.08, "std_eur_kwh": 0.04}},
    }[kind] | {"fixed": 0.1}
    fee = {"base": 0.09, "from_1_h": 17, "to_1_h": 21, "add_1": 0.05}
    tariff = {"import_eur_kwh": rate | {"schedule": fee}, "export_eur_kwh": rate}
    series = small.run("simple", {"tariff": tariff, "time.zone": "Europe/Berlin"}).timeseries
    added = series["district.import_eur_kwh"] - series["district.export_eur_kwh"]
    assert list(added) == pytest.approx([0.09] * 64 + [0.14] * 16 + [0.09] * 16, abs=1e-12)


def test_a_bad_fee_is_named_with_its_key(small):
    fee = {"from_1_h": 17, "to_1_h": 25, "add_1": 0.05}
    with pytest.raises(InputError, match=r"import_eur_kwh.schedule.*'schedule': to_1_h is 25"):
        small.run("simple", {"tariff.import_eur_kwh.schedule": fee})
