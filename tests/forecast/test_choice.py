"""Forecasters chosen by signal, and users' own, as a run sees them."""

import sys

import numpy as np
import pandas as pd
import pytest
from guides import follow
from small_study import STOP_AT

import cosim

WATCH = """
    import numpy as np

    class Watch(cosim.Controller):
        horizon_s = 3600

        def __init__(self, to):
            self.to = to

        def step(self, obs):
            if obs.building == "b01":
                with open(self.to, "a") as file:
                    names = "space_heat_kw", "load_kw", "pv_kw"
                    print(*(obs.forecast[name][1] for name in names), file=file)
            return {}
"""
OWN = """
    import numpy as np

    class Mine(cosim.Forecaster):
        def __init__(self, level=1):
            self.level = level

        def predict(self, time, past, steps):
            return {}
"""
CONSTANT = OWN.format("np.full((len(past), steps), self.level)")
DRIFTING = (
    STOP_AT
    + """
    import numpy as np

    class Mine(cosim.Forecaster):
        def setup(self):
            self.rng = np.random.default_rng(self.seed)

        def predict(self, time, past, steps):
            stop_at(time, 9)
            return 200 * self.rng.random((len(past), steps))
"""
)


def seen(small, keys):
    """What b01's controller is told about the next step: heat, load and PV."""
    log = small.folder / f"seen-{small.count}.txt"
    watch = {"use": small.plugin(WATCH, "Watch", "watch.py"), "options": {"to": str(log)}}
    small.run("simple", {"controller": watch | {"placement": "inline"}} | keys)
    return np.loadtxt(log).T


def test_each_signal_has_its_own_forecaster_and_scale(small):
    own = {"use": small.plugin(CONSTANT), "options": {"level": 3}, "scale": 2}
    keys = {"forecast.signals.space_heat_kw.scale": 0.7, "forecast.signals.load_kw": own}
    heat, load, pv = seen(small, keys)
    truth = small.profiles[1:97]
    np.testing.assert_allclose(heat, 0.7 * truth["b01.space_heat_kw"], rtol=1e-6)
    np.testing.assert_allclose(pv, truth["b01.pv_kw"], rtol=1e-6)
    assert set(load) == {6}


def test_a_signal_without_a_forecaster_inherits_the_default_with_its_options(small):
    use = small.plugin(CONSTANT)
    signals = {"space_heat_kw": {"scale": 0.5}, "load_kw": use}
    forecasts = seen(small, {"forecast": {"use": use, "options": {"level": 8}, "signals": signals}})
    assert forecasts[:, 0].tolist() == [4, 1, 8]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signals.lod_kw": "naive"}, r"signals\.lod_kw: .*did you mean 'load_kw'"),
        ({"signals.load_kw": "lastweek"}, r"signals\.load_kw: .*did you mean 'last-week'"),
        ({"signals.load_kw.scale": -1}, r"load_kw\.scale: should be greater"),
        ({"signals.load_kw.scal": 1}, "did you mean 'scale'"),
        ({"use": "pv-weather"}, r"forecast\.signals\.SIGNAL: pv-weather"),
        ({"signals.ghi_w_m2": "pv-weather"}, "cannot forecast the weather"),
        ({"signals.pv_kw": {"use": "pv-weather", "options": {"tilt_deg": 91}}}, "from 0 to 90"),
        ({"signals.pv_kw": {"use": "pv-weather", "options": {"peak_kw": [1, 2, 3]}}}, "one, or 2"),
    ],
)
def test_a_bad_choice_is_refused_with_its_fix(small, keys, words):
    with pytest.raises(cosim.InputError, match=words):
        small.run("simple", {f"forecast.{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("1 / 0", r'mine\.py", line \d+, in predict.*ZeroDivisionError'),
        ("np.ones(steps)", r"shape \(4,\); return numbers of shape \(2, 4\)"),
        ("None", "returned None"),
        ("np.full((2, steps), np.nan)", "nan in row 0, step 0"),
    ],
)
def test_a_failing_forecaster_is_named_with_signal_and_time(small, answer, words):
    start = "(?s)Mine failed for load_kw at 2019-01-01 00:00 UTC.*"
    with pytest.raises(cosim.RunError, match=start + words):
        seen(small, {"forecast.signals.load_kw": small.plugin(OWN.format(answer))})


def test_check_names_a_missing_torch_and_a_missing_method_at_once(small, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    empty = small.plugin("class Mine(cosim.Forecaster): pass")
    keys = {"forecast.signals.load_kw": "rnn", "forecast.signals.pv_kw": empty}
    code, output = cli("check", "booster", *small.flags(keys))
    assert code == 2
    assert "pip install 'district-cosim[rnn]'" in output and "needs a method predict" in output


def test_the_guide(tmp_path):
    follow("forecasts.md", tmp_path)
    peaks_kw = pd.read_csv(tmp_path / "compared/summary.csv")["import_peak_kw"]
    assert len(peaks_kw) == 2 and peaks_kw.notna().all() and peaks_kw.is_unique


def test_a_stopped_run_resumes_with_its_forecasters(small, monkeypatch):
    monkeypatch.setattr("cosim.forecast.rnn_network.UPDATES", 3)
    del small.keys["profiles.file"]
    rnn = {"use": "rnn", "options": {"training_days": 14}}
    signals = {"load_kw": rnn, "pv_kw": "pv-weather", "space_heat_kw": small.plugin(DRIFTING)}
    keys = {"forecast.signals": signals, "time.warmup_days": 0}
    whole = small.run("mpc-naive", keys)
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        small.run("mpc-naive", keys)
    assert cosim.load_run(small.out).info["steps_done"] == 37
    overrides = small.keys | keys
    resumed = cosim.run("booster", "mpc-naive", out=small.out, overrides=overrides, resume=True)
    assert resumed.timeseries.equals(whole.timeseries)


def test_a_forecaster_that_cannot_be_saved_costs_only_the_checkpoints(small):
    code = DRIFTING.replace("self.rng =", "self.parts = (n for n in [1]); self.rng =")
    (small.folder / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        seen(small, {"forecast.signals.load_kw": small.plugin(code)})
    assert "forecaster of load_kw cannot be saved" in cosim.load_run(small.out).info["warnings"][0]


def test_a_signals_own_file_is_found_hashed_and_sent_to_a_campaigns_worker(small, monkeypatch):
    small.plugin(CONSTANT)
    monkeypatch.chdir(small.folder)
    keys = small.keys | {"forecast.signals.load_kw": "mine.py:Mine"}
    campaign = cosim.run_campaign("booster", out="out", scenarios=["mpc-naive"], overrides=keys)
    assert not campaign.failures
    hashed = cosim.load_run("out/mpc-naive").info["input_hashes"]
    assert any(file.endswith("mine.py") for file in hashed)
