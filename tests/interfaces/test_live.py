"""Live operation on SQLite. Both sides run in threads, or the test plays the building system."""

import pickle
import sqlite3
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.district.signals import setpoint_signal
from cosim.errors import InputError, RunError
from cosim.interfaces.live.operate import operate
from cosim.interfaces.live.pace import Pace

START_S, STEP_S = pd.Timestamp("2019-01-01", tz="UTC").timestamp(), 900
SENSORS = ["b01.tank_mean_c", "b01.load_kw"]
SAFE_KW = 0.0

# It remembers, and reads a state, a mean and a forecast: whatever is lost shows in the setpoints.
REMEMBERS = """
class Mine(cosim.Controller):
    total = 0.0

    def step(self, obs):
        self.total += obs.sensors["load_kw"] + obs.forecast["pv_kw"].sum()
        return {"rod_kw": (self.total + obs.sensors["tank_mean_c"]) % 3}
"""
ECHO = """
class Mine(cosim.Controller):
    def step(self, obs):
        if obs.sensors["tank_mean_c"] == 13:
            raise ValueError("unlucky'); --" + chr(0) + chr(0xDC80))
        return {
            "rod_kw": obs.sensors["load_kw"],
            "top_c": obs.sensors["tank_mean_c"],
            "preheat_c": 40 + obs.forecast["load_kw"][-2],
        }
"""


class Site:
    def __init__(self, small, pool):
        self.small, self.pool, self.paces, self.said = small, pool, [], []
        self.file = small.folder / "live.db"

    def use(self, code, keys=None):
        self.small.keys |= {"controller.use": self.small.plugin(code)} | (keys or {})

    def start(self, speed=np.inf, wait_s=60, keys=None, **options):
        study, overrides = cosim.load_study("booster"), self.small.keys | (keys or {})
        self.paces.append(pace := Pace(speed, wait_s))
        url = f"sqlite:///{self.file}"
        return self.pool.submit(
            operate, study, "mpc-naive", overrides, url, pace, self.said.append, **options
        )

    def control(self, **options):
        """A controller that has started, for a building system that measures little."""
        before = self.starts()
        side = self.start(sensors=SENSORS, **options)
        until(lambda: self.starts() > before, side)
        return side

    def starts(self):
        return sum("UTC started: " in line for line in self.said)

    def stop(self, side, number=-1):
        self.paces[number].stop.set()
        with pytest.raises(KeyboardInterrupt):
            side.result(60)

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.file, timeout=60)) as link, link:
            return link.execute(statement, values).fetchall()

    def measure(self, side, tick, *samples):
        """Samples are (seconds before the step, signal, value). Gives b01's setpoints."""
        now_s = START_S + tick * STEP_S
        rows = [(now_s - ago_s, f"b01.{name}", value) for ago_s, name, value in samples]
        with closing(sqlite3.connect(self.file, timeout=60)) as link, link:
            link.executemany(
                "INSERT INTO cosim_measurements VALUES (?, ?, ?)", [*rows, (now_s, "clock", 1)]
            )
        query = "SELECT signal, value FROM cosim_setpoints WHERE time_s = ?"
        rows = until(lambda: self.sql(query, now_s), side)
        return {name[4:]: value for name, value in rows if name.startswith("b01.")}

    def steps(self):
        return self.sql("SELECT count(DISTINCT time_s) FROM cosim_setpoints")[0][0]


def until(condition, side):
    deadline = time.monotonic() + 120
    while True:
        ended = side.done()
        if found := condition():
            return found
        assert not ended, side.result()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def fresh(tank_c=60, load_kw=1):
    return (0, "tank_mean_c", tank_c), (0, "load_kw", load_kw)


@pytest.fixture(autouse=True)
def own_key(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def site(small):
    with ThreadPoolExecutor(4) as pool:
        site = Site(small, pool)
        yield site
        for pace in site.paces:
            pace.stop.set()


@pytest.fixture
def echo(site):
    site.use(ECHO, {"district.buildings": 1})
    return site


def test_a_day_equals_the_direct_run_though_both_sides_restart(site):
    site.use(REMEMBERS, {"controller.period_s": 1800})
    direct = site.small.run("mpc-naive").timeseries
    few = ["load_kw", "pv_kw", "tank_mean_c"]
    # A shorter period that is then extended stops both sides at a known step, inside a period.
    for days in (39 / 96, 1):
        keys = {"time.days": days}
        sides = [site.start(keys=keys, field=field, sensors=few) for field in (False, True)]
        counts = [side.result(120) for side in sides]
    assert counts == [{"started": 2}, {"started": 2}]
    rows = pd.DataFrame(site.sql("SELECT * FROM cosim_setpoints"))
    live = rows.pivot(index=0, columns=1, values=2)
    assert live.shape == (96, 7) and live["b02.rod_kw"].nunique() == 48
    for name in ("b01.rod_kw", "b02.rod_kw", "b02.top_c"):
        np.testing.assert_array_equal(live[name], direct[setpoint_signal(name)])
    assert site.sql("SELECT count(DISTINCT signal) FROM cosim_measurements") == [(6,)]


def test_samples_off_the_step_give_the_newest_state_and_the_mean_flow(echo):
    side = echo.control()
    echo.measure(side, 0, *fresh(load_kw=0.25))
    tank = (500, "tank_mean_c", 70), (7.5, "tank_mean_c", 61), (-1, "tank_mean_c", 80)
    got = echo.measure(
        side, 1, *tank, (899, "load_kw", 1), (300, "load_kw", None), (3, "load_kw", 2)
    )
    assert (got["top_c"], got["rod_kw"]) == (61, 1.5)
    assert echo.measure(side, 2)["rod_kw"] == 2  # none in this step, but not yet stale


def test_bad_measurements_give_safe_setpoints_until_good_ones_return(echo):
    echo.small.keys["time.days"] = 9 / 96
    side = echo.control(max_age_s=1000)
    steps = [
        ([(0, "load_kw", 1)], SAFE_KW),  # the tank was never measured
        (fresh(), 1),
        ([], 1),
        ([], SAFE_KW),  # 1800 s old
        (fresh(load_kw=2), 2),
        (fresh(tank_c=float("nan")), SAFE_KW),
        (fresh(tank_c="n/a"), SAFE_KW),
        (fresh(load_kw=float("inf")), SAFE_KW),
        (fresh(), 1),
    ]
    got = [echo.measure(side, tick, *samples) for tick, (samples, _) in enumerate(steps)]
    assert [own["rod_kw"] for own in got] == [wanted for _, wanted in steps]
    listed = echo.sql("SELECT signal, safe_value FROM cosim_signals WHERE kind = 'setpoint'")
    assert got[3] == {name[4:]: value for name, value in listed if name.startswith("b01.")}
    assert side.result(60) == {"resumed": 3, "safe": 5, "started": 1}
    assert "2019-01-01 00:00:00 UTC safe: no fresh value of b01.tank_mean_c" in echo.said


def test_forecasters_learn_from_measurements_also_after_a_restart(echo):
    side = echo.control()
    for tick in range(3):
        echo.measure(side, tick, *fresh(load_kw=tick / 4))
    echo.stop(side)
    side = echo.control()
    # The naive forecast ends with the steps just measured; the file has other values there.
    assert echo.measure(side, 3, *fresh(load_kw=0.75))["preheat_c"] == 40.5
    assert echo.measure(side, 4, *fresh())["preheat_c"] == 40.75


def test_after_a_gap_no_old_setpoints_return_and_means_are_whole(echo):
    side = echo.control(keys={"controller.period_s": 3600})
    assert echo.measure(side, 0, *fresh(load_kw=2))["rod_kw"] == 2
    echo.measure(side, 1, *fresh(load_kw=3))
    got = [echo.measure(side, tick, *fresh())["rod_kw"] for tick in (6, 7, 8)]
    assert got == [SAFE_KW, SAFE_KW, 1]
    assert echo.sql("SELECT count FROM cosim_events WHERE kind = 'missed'") == [(4,)]


def test_a_failing_controller_leaves_safe_setpoints(echo):
    side = echo.control()
    assert echo.measure(side, 0, *fresh())["rod_kw"] == 1
    assert echo.measure(side, 1, *fresh(tank_c=13))["rod_kw"] == SAFE_KW
    with pytest.raises(RunError, match="unlucky"):
        side.result(60)
    [(detail,)] = echo.sql("SELECT detail FROM cosim_events WHERE kind = 'safe'")
    assert r"unlucky'); --\0\udc80" in detail


def test_a_second_controller_takes_over_and_the_first_ends(echo):
    first = echo.control()
    echo.measure(first, 0, *fresh())
    second = echo.control()
    assert echo.measure(second, 1, *fresh(load_kw=2))["rod_kw"] == 2
    with pytest.raises(RunError, match="another controller has taken over"):
        first.result(60)
    assert echo.measure(second, 2, *fresh())["rod_kw"] == 1


def test_a_state_under_another_key_is_refused_and_ousts_nobody(echo, monkeypatch, tmp_path):
    first = echo.control()
    echo.measure(first, 0, *fresh())
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("XDG_STATE_HOME", str(tmp_path / "other"))
        with pytest.raises(InputError, match="signed with another"):
            echo.start().result(60)
    assert echo.measure(first, 1, *fresh())["rod_kw"] == 1
    echo.stop(first, 0)
    echo.sql("UPDATE cosim_state SET state = ?", zlib.compress(pickle.dumps({})))
    with pytest.raises(InputError, match="damaged") as refusal:
        echo.start().result(60)
    echo.sql(str(refusal.value).partition("without it: ")[2])
    assert echo.measure(echo.control(), 2, *fresh(load_kw=2))["rod_kw"] == 2


def test_the_field_leaves_a_real_plants_measurements_alone(echo):
    side = echo.control()
    echo.measure(side, 0, *fresh(tank_c=61))
    with pytest.raises(InputError, match="would overwrite"):
        echo.start(field=True).result(60)
    assert echo.sql("SELECT value FROM cosim_measurements WHERE signal = ?", SENSORS[0]) == [(61,)]


def test_the_field_goes_on_with_safe_setpoints_when_none_come(echo):
    side = echo.start(field=True, wait_s=0, keys={"time.days": 3 / 96})
    assert side.result(60) == {"safe": 3, "started": 1}
    applied = echo.sql("SELECT value FROM cosim_measurements WHERE signal = 'b01.rod_set_kw'")
    assert applied == [(SAFE_KW,)] * 4


def test_on_the_wall_clock_it_starts_now_and_does_not_wait_for_a_silent_plant(echo, monkeypatch):
    now = [START_S + 86_400 + 100]
    for module in ("operate", "controller_side"):
        monkeypatch.setattr(f"cosim.interfaces.live.{module}.time", lambda: now[0])
    echo.small.keys["forecast.use"] = "perfect"
    side = echo.control(speed=None)
    assert echo.said[0].startswith("warning: forecast.use is perfect")
    assert echo.measure(side, 96)["rod_kw"] == SAFE_KW
    echo.stop(side)
    now[0] += 3 * STEP_S
    for name, value in zip(SENSORS, (60, 2), strict=True):
        echo.sql("INSERT INTO cosim_measurements VALUES (?, ?, ?)", now[0] - 160, name, value)
    side = echo.control(speed=None)
    until(lambda: echo.steps() == 2, side)
    rods = echo.sql("SELECT time_s, value FROM cosim_setpoints WHERE signal = 'b01.rod_kw'")
    assert rods == [(START_S + 96 * STEP_S, SAFE_KW), (START_S + 99 * STEP_S, 2)]
    assert echo.sql("SELECT count FROM cosim_events WHERE kind = 'missed'") == [(2,)]


def test_a_database_serves_one_study_in_one_format(echo):
    echo.stop(echo.control())
    with pytest.raises(InputError, match=r"has changed: controller\.period_s;"):
        echo.start(keys={"controller.period_s": 1800}).result(60)
    with pytest.raises(InputError, match="begun with --speed"):
        echo.start(speed=None).result(60)
    with pytest.raises(InputError, match="the study 'booster', not of 'mine'"):
        echo.start(keys={"name": "mine"}).result(60)
    echo.use(ECHO + "# edited")
    with pytest.raises(InputError, match=r"has changed: .*mine\.py"):
        echo.start().result(60)
    echo.sql("UPDATE cosim_run SET study = '[]'")
    with pytest.raises(InputError, match="cannot read the study"):
        echo.start().result(60)
    echo.sql("UPDATE cosim_run SET format = 2")
    echo.sql("DROP TABLE cosim_signals")
    with pytest.raises(InputError, match="format 2"):
        echo.start().result(60)
    assert not echo.sql("SELECT * FROM sqlite_master WHERE name = 'cosim_signals'")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--database", "me:s3cret"], "no database URL"),
        (["--database", "postgresql://me:x@s3cret@127.0.0.1/db"], "%40"),
        (["--database", "nosuch://me:s3cret@127.0.0.1/db"], "nosuch"),
        (["--database", "postgresql://me:s3cret@127.0.0.1/db"], "district-cosim[postgres]"),
        (["--database", "postgresql://127.0.0.1/db?password=s3cret"], "district-cosim[postgres]"),
        (["--database", "sqlite://"], "needs a file"),
        (["--database", "sqlite:///no/folder.db"], "unable to open"),
        (["--database", "sqlite:///profiles.csv"], "not a database"),
        (["--speed", "0"], "--speed should be above 0"),
        (["--wait", "nan"], "--wait should be"),
        (["--max-age", "-1"], "--max-age should be"),
        (["--speed", "1", "--sensors", "tank_men_c"], "did you mean 'tank_mean_c'"),
        (["--start", "2019-01-01"], "leave out --start"),
    ],
)
def test_mistakes_are_explained_without_the_password(cli, small, monkeypatch, flags, cause):
    monkeypatch.chdir(small.folder)
    monkeypatch.setitem(sys.modules, "psycopg", None)
    code, output = cli("live", "booster", "--scenario", "simple", *small.flags(), *flags)
    assert code == 2 and cause in output and "s3cret" not in output
