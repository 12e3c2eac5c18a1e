"""Controllers over HTTP. Every server here is started by the test, on loopback."""

import json
import math
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.control.adapters.http import protocol
from cosim.control.adapters.http.client import controller_class
from cosim.control.adapters.http.endpoint import RemoteError
from cosim.control.adapters.http.server import Server
from cosim.control.adapters.http.sessions import Sessions
from cosim.system import signing
from cosim.system.watchdog import TimeLimitExceeded, Watchdog

SERVE = [sys.executable, "-P", "-m", "cosim", "serve-controller"]
SITE = cosim.Building("b01", {}, {"rod_kw": (0.0, math.inf)}, 900, "UTC", 1)
SECRET = "a-token-for-this-test"

MINE = """
import os, time
class Mine(cosim.Controller):
    def __init__(self, fault=None, period_s=None):
        self.fault, self.period_s, self.count = fault, period_s, 0
    def step(self, obs):
        self.count += 1
        if self.count == 3:
            if self.fault == "raise":
                raise ValueError("no plan " + os.environ.get("COSIM_TOKEN", ""))
            if self.fault == "nan":
                return {"rod_kw": float("nan")}
            if self.fault == "die":
                os._exit(1)
            if self.fault == "hang":
                time.sleep(600)
        return {"rod_kw": self.count % 7}
"""
DISTRICT = """
class Mine(cosim.DistrictController):
    outputs = ("seen_kw",)
    def __init__(self, period_s, share):
        self.period_s, self.share = period_s, share
    def setup(self, district):
        self.horizon_s = 3 * district.step_s
    def step(self, obs):
        cold = obs.sensors["tank_mean_c"] < 60
        rod_kw = self.share * cold * self.district.across("tank.rod_nominal_kw")
        seen_kw = obs.forecast["load_kw"].sum() + obs.time.timestamp()
        return {"rod_kw": rod_kw, "preheat_c": 45, "seen_kw": seen_kw}
"""
THERMOSTAT = """
class Mine(cosim.Controller):
    outputs, heating = ("heating",), False
    def step(self, obs):
        self.heating = obs.sensors["tank_mean_c"] < (64 if self.heating else 56)
        most_kw = self.building.parameters["tank.rod_nominal_kw"]
        surplus_kw = max(obs.forecast["pv_kw"][0] - obs.forecast["load_kw"][0], 0)
        rod_kw = most_kw if self.heating else min(surplus_kw, most_kw)
        return {"rod_kw": rod_kw, "preheat_c": 45, "heating": self.heating}
"""


@pytest.fixture(autouse=True)
def private_environment(monkeypatch, tmp_path):
    monkeypatch.delenv("COSIM_TOKEN", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def serve():
    started = []

    def start(*arguments, port=0, line=None):
        line = line or [*SERVE, *arguments, f"--port={port}"]
        started.append(process := subprocess.Popen(line, stdout=subprocess.PIPE, text=True))
        return process.stdout.readline().split()[-1], process

    yield start
    for process in started:
        process.kill()
        process.communicate()


class Echo(cosim.Controller):
    def step(self, obs):
        return obs.sensors | obs.forecast


@pytest.fixture
def echo():
    with Server(Sessions(Echo, {}), "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def started(url, **options):
    controller = controller_class(url)(**options)
    controller.setup(SITE)
    return controller


def step(controller, sensors=None, forecast=None):
    now = datetime(2019, 1, 1, tzinfo=UTC)
    return controller.step(cosim.Observation(now, "b01", sensors or {}, forecast or {}))


def test_a_week_over_http_is_identical_to_inline(serve, tmp_path):
    url, _ = serve("mpc")
    inline, remote = (
        cosim.run(
            "booster", "mpc-naive", out=tmp_path / str(number), start="2019-04-08", days=7,
            overrides={"controller.use": use, "controller.placement": "inline"},
        ).timeseries
        for number, use in enumerate(["mpc", url])
    )  # fmt: skip
    assert remote.filter(regex=r"^b\d+\.rod_set_kw").shape == (7 * 96, 14)
    assert remote.equals(inline)


def test_a_district_controller_with_options_and_its_own_period(serve, small):
    use = small.plugin(DISTRICT)
    url, _ = serve(use, "--option", "period_s=1800", "--option", "share=0.1")
    remote = small.run(keys={"controller.use": url, "controller.options.share": 0.7}).timeseries
    options = {"period_s": 1800, "share": 0.7}
    inline = small.run(keys={"controller.use": use, "controller.options": options}).timeseries
    assert remote.equals(inline) and remote["district.seen_kw"].nunique() == 48


@pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed")
def test_the_node_example_equals_its_python_twin(serve, small, monkeypatch):
    monkeypatch.setenv("COSIM_TOKEN", SECRET)
    url, _ = serve(line=["node", Path(__file__).parents[2] / "examples/thermostat.mjs", "0"])
    remote = small.run(keys={"controller.use": url, "controller.options.off_c": 64}).timeseries
    assert remote.equals(small.run(keys={"controller.use": small.plugin(THERMOSTAT)}).timeseries)
    assert set(remote["b01.heating"]) == {0, 1}


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        ("raise", r'(?s)mine\.py", line \d+, in step.*ValueError: no plan <token>'),
        ("nan", "NaN for rod_kw"),
        ("die", "no answer from http://127.0.0.1"),
    ],
)
def test_a_fault_stops_the_run_and_shows_no_token(serve, small, monkeypatch, fault, text):
    monkeypatch.setenv("COSIM_TOKEN", SECRET)
    url, _ = serve(small.plugin(MINE))
    with pytest.raises(cosim.RunError, match=text) as failure:
        small.run(keys={"controller.use": url, "controller.options.fault": fault})
    assert "b01" in str(failure.value) and SECRET not in str(failure.value)
    files = [file for file in small.out.rglob("*") if file.is_file()]
    assert files and not any(SECRET.encode() in file.read_bytes() for file in files)


@pytest.mark.parametrize("fault", ["raise", "die"])
def test_a_fault_falls_back(serve, small, fault):
    url, _ = serve(small.plugin(MINE), f"--option=fault={fault}")
    series = small.run(keys={"controller.use": url, "controller.on_error": "fallback"}).timeseries
    assert len(series) == 96 and list(series["district.controller_fallbacks"][:3]) == [0, 0, 2]


def test_a_hang_blocks_neither_other_sessions_nor_the_end(serve, small):
    url, process = serve(small.plugin(MINE))
    hanging, other = started(url, fault="hang"), started(url)
    step(hanging), step(hanging)
    with pytest.raises(TimeLimitExceeded), Watchdog(0.2) as watchdog:
        watchdog.call(step, hanging)
    hanging.close()
    assert step(other) == {"rod_kw": 1}
    process.terminate()
    assert process.wait(30) == 0


def test_a_restarted_server_takes_back_its_own_state_only(serve, small):
    url, process = serve(use := small.plugin(MINE))
    first = started(url)
    step(first)
    state = first.get_state()
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
    first.close()
    with pytest.raises(cosim.InputError, match="start the server"):
        started(url)
    serve(use, port=url.rpartition(":")[2])
    second = started(url)
    second.set_state(state)
    assert step(second) == {"rod_kw": 2}
    for foreign in (state[:-4], "é", signing.sign({"count": 5}, "another controller")):
        with pytest.raises(cosim.InputError, match="did not make that state"):
            started(url).set_state(foreign)


def test_floats_come_back_bit_for_bit(echo):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 20_000))
    values = np.append(values[np.isfinite(values)], [-0.0, 5e-324, sys.float_info.max])
    back = step(started(echo.url), {"lost": math.nan, "third": np.float64(1 / 3)}, {"x": values})
    assert np.array(back["x"]).tobytes() == values.tobytes()
    assert math.isnan(back["lost"]) and back["third"] == 1 / 3
    assert json.loads(protocol.dump({"x": values})) == {"x": values.tolist()}
    assert (
        protocol.read_site(protocol.parse(protocol.dump(protocol.write_site(SITE))), False) == SITE
    )


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({}, "{}", 200),
        ({"Content-Type": "text/plain"}, "{}", 415),
        ({"Host": "elsewhere.invalid"}, "{}", 403),
        ({"Origin": "null"}, "{}", 403),
        ({"Content-Length": str(protocol.MAX_BODY_BYTES + 1)}, "{}", 413),
        ({"Content-Length": "-1"}, "{}", 411),
        ({}, '{"x":' + "[" * 300 + "]" * 300 + "}", 400),
        ({}, "[]", 400),
        ({}, '{"options": 3}', 400),
        ({}, '{"options": {"typo": 1}}', 422),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_requests_are_refused(echo, headers, body, status):
    with closing(HTTPConnection(*echo.server_address)) as connection:
        headers = {"Content-Type": "application/json"} | headers
        connection.request("POST", "/sessions", body, headers)
        assert connection.getresponse().status == status


def test_sessions_are_limited_and_expire(echo, monkeypatch):
    monkeypatch.setattr("cosim.control.adapters.http.sessions.MAX_SESSIONS", 1)
    started(echo.url).close()
    abandoned = started(echo.url)
    with pytest.raises(cosim.InputError, match="sessions are open"):
        started(echo.url)
    monkeypatch.setattr("cosim.control.adapters.http.sessions.EXPIRY_S", 0.01)
    with pytest.raises(RemoteError, match="expired"):
        for _ in range(200):
            time.sleep(0.05)
            step(abandoned)


@pytest.mark.parametrize(
    ("token", "text"),
    [("", "needs a token"), ("other-secret", "refused the token"), ("two\nsecrets", "only ASCII")],
)
def test_a_token_is_checked_on_loopback_too(echo, monkeypatch, token, text):
    echo.token = SECRET
    monkeypatch.setenv("COSIM_TOKEN", token)
    with pytest.raises(cosim.InputError, match=text) as refusal:
        started(echo.url)
    assert "secret" not in str(refusal.value)


def test_a_password_in_the_url_is_refused_unrepeated(echo):
    with pytest.raises(cosim.InputError, match="COSIM_TOKEN") as refusal:
        controller_class(echo.url.replace("//", f"//me:{SECRET}@"))
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.invalid"])
def test_another_address_needs_a_token(cli, monkeypatch, host):
    monkeypatch.setattr(Server, "server_bind", lambda self: pytest.fail("it tried to bind"))
    code, output = cli("serve-controller", "simple", "--host", host)
    assert code == 2 and "COSIM_TOKEN" in output


def test_a_busy_port_and_an_unknown_option_are_bad_input(cli, echo):
    busy = ("serve-controller", "simple", "--port", echo.server_address[1])
    code, output = cli(*busy)
    assert code == 2 and "--port" in output
    code, output = cli(*busy, "--option", "topc=60")
    assert code == 2 and "did you mean 'top_c'" in output


def test_a_signal_that_the_served_controller_requires_is_checked(small, echo, monkeypatch):
    monkeypatch.setattr(Echo, "required_sensors", ("tank_mean_c", "room_c"))
    monkeypatch.setattr(Echo, "required_forecasts", ("wind_kw",))
    with pytest.raises(cosim.InputError, match="the sensors room_c and the forecasts wind_kw,"):
        small.run(keys={"controller.use": echo.url})
