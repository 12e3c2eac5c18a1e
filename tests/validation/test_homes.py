"""The heat pump's curves and the generated cars, against the half of the data not fitted to."""

from datetime import UTC, datetime
from functools import partial

import cosim_fmus
import numpy as np
import pandas as pd
import pytest
from cosim_fmus.air_heat_pump.performance import capacity_kw, cop
from scipy.optimize import least_squares
from scipy.stats import ks_2samp

from cosim.clock import Clock
from cosim.district.input_files import ChargeLogs, read_options
from cosim.errors import gathered_warnings
from cosim.inputs.profiles import cars
from cosim.inputs.profiles.generated import seeded
from cosim.study.keys.data import Source

DEFAULTS = {v.name: v.start for v in cosim_fmus.variables("air_heat_pump")}
# EN 14825's test points in the average climate: outdoors, and the low and medium outlet.
POINTS = {"tol": (-10, 35, 55), "minus7": (-7, 34, 52), "2": (2, 30, 42), "7": (7, 27, 36),
          "12": (12, 24, 30)}  # fmt: skip
ZONE = "Europe/Oslo"


def halves(frame, column):
    """Every other name is fitted to, and the rest is held out."""
    fitted = frame[column].isin(sorted(frame[column].unique())[::2])
    return frame[fitted], frame[~fitted]


@pytest.fixture
def units(reference_data):
    """A unit that is sold under several names counts once, and as fitted if it is in that half."""
    table = pd.read_csv(reference_data / "homes/keymark.csv.gz")
    table = table[table.types == "Outdoor Air/Water"]
    table["manufacturers"] = table.manufacturers.str.strip()
    both = pd.concat(halves(table, "manufacturers"), keys=["fitted", "held"])
    both = both.drop_duplicates(list(table.columns[3:]))
    return both.loc["fitted"], both.loc["held"]


def cop_points(units):
    return pd.concat(
        pd.DataFrame(
            {"cop": own[f"cop_{name}_{level}"], "air": air, "outlet": outlet, "level": level}
        )
        for name, (air, *outlets) in POINTS.items()
        for level, outlet in zip("lh", outlets, strict=True)
        for own in [units[units.tol == -10] if name == "tol" else units]
    )


def test_the_cop_of_certified_heat_pumps(units):
    fitted, held = map(cop_points, units)
    names = ["carnot_share", "approach_k", "cold_loss_1_k"]

    def misses(values):
        return np.log(
            cop(dict(zip(names, values, strict=True)), fitted.air, fitted.outlet) / fitted.cop
        )

    assert least_squares(misses, [0.5, 10, 0]).x == pytest.approx(
        [DEFAULTS[n] for n in names], rel=0.005
    )
    held["error"] = cop(DEFAULTS, held.air, held.outlet) / held.cop - 1
    bias = held.groupby(["level", "air"]).error.median()
    scatter = (held.groupby(["level", "air"]).cop.transform("median") / held.cop - 1).abs().mean()
    print(len(units[0]), len(units[1]), bias, held.error.abs().groupby(held.level).mean(), scatter)
    # No one curve can beat the scatter among the units.
    assert held.error.abs().mean() < 1.2 * scatter
    assert bias.abs().max() < 0.08


def test_the_capacity_of_certified_heat_pumps(units):
    """Only the coldest points are near full load, so these ratios are all that the data tell."""
    held = units[1][units[1].tol == -10]
    own = held[held.t_biv == -7]
    for found, point, other in [
        (own.p_th_tol_l / own.p_th_tbiv_l, (-10, 35), (-7, 34)),
        (own.p_th_tol_h / own.p_th_tbiv_h, (-10, 55), (-7, 52)),
        (held.p_th_tol_h / held.p_th_tol_l, (-10, 55), (-10, 35)),
    ]:
        ratio = capacity_kw(DEFAULTS, *point) / capacity_kw(DEFAULTS, *other)
        print(point, other, ratio, found.median(), (ratio / found - 1).abs().mean())
        assert ratio == pytest.approx(found.median(), abs=0.05)


@pytest.fixture
def charges(reference_data):
    table = pd.read_csv(reference_data / "homes/ev_charging.csv.gz", sep=";", decimal=",")
    times = {
        "arrival": pd.to_datetime(table.plugin_time),
        "end": pd.to_datetime(table.plugout_time),
    }
    return pd.DataFrame({"user": table.user_id, "kwh": table.energy_session, **times}).dropna()


def habits(charges):
    """Of each user with more than 20 charges."""
    users = charges.groupby("user")
    weeks = (users.arrival.max() - users.arrival.min()) / pd.Timedelta(weeks=1)
    own = {
        "charges_per_week": users.size() / weeks,
        "yearly_kwh": users.kwh.sum() / weeks * 365 / 7,
    }
    return pd.DataFrame(own)[users.size() > 20]


def samples(charges):
    found = {"stay_h": (charges.end - charges.arrival) / pd.Timedelta(hours=1), "kwh": charges.kwh}
    for name in ("arrival", "end"):
        time = charges[name].dt
        hour, weekend = time.hour + time.minute / 60, time.dayofweek >= 5
        found |= {f"{name}, working day": hour[~weekend], f"{name}, weekend": hour[weekend]}
    return found | {"a week": habits(charges).charges_per_week}


def test_generated_cars_resemble_other_users(charges):
    fitted, held = halves(charges, "user")
    year, made = Clock(datetime(2019, 2, 1, tzinfo=UTC), 86400, 1, ZONE), []
    for user, (_, own) in enumerate(habits(fitted).iterrows()):
        options = cars.DEFAULTS | dict(own, capacity_kwh=fitted.kwh.max())
        stays = cars.draw_stays(options, year, partial(seeded, 1, "car", user))
        arrival, end = (
            pd.to_datetime(times_s, unit="s", utc=True).tz_convert(ZONE).tz_localize(None)
            for times_s in (stays.arrival_s, stays.departure_s)
        )
        made.append(
            pd.DataFrame({"user": user, "kwh": stays.energy_kwh, "arrival": arrival, "end": end})
        )
    distances = {}
    sets = [samples(own) for own in (pd.concat(made, ignore_index=True), held, fitted)]
    for name in sets[0]:
        ours, theirs, other = (own[name] for own in sets)
        distances[name], between = (ks_2samp(own, theirs).statistic for own in (ours, other))
        deciles = [own.quantile([0.1, 0.5, 0.9]).round(1).tolist() for own in (theirs, ours)]
        print(f"{name}: {deciles}, distance {distances[name]:.3f}, between halves {between:.3f}")
    # Two samples of 120 users differ by this much one time in twenty.
    assert distances.pop("a week") < 0.175
    assert max(distances.values()) < 0.1


def test_the_log_loads_as_it_is(reference_data, charges):
    logs, file = ChargeLogs(), str(reference_data / "homes/ev_charging.csv.gz")
    for user in charges.user.value_counts().index[:10]:
        source = Source(file=file, kind="charges", zone=ZONE, where={"user_id": user})
        with gathered_warnings():
            stays = logs.read(source, read_options(source, "car"))
        own = charges[charges.user == user]
        assert stays.energy_kwh.sum() == pytest.approx(own.kwh.sum())
        assert stays.arrival_s[0] == own.arrival.min().tz_localize(ZONE).timestamp()
