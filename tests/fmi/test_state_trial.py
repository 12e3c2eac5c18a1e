"""An FMU's claim that it can save its state: if false, it costs the checkpoints, never the run."""

import textwrap

import numpy as np
import pytest
from small_study import STOP_AT
from strict_fmu import FAULTS

import cosim
from cosim.control.adapters.fmu import controller_class
from cosim.interfaces.gym.episodes import Episodes

STOPPER = """
    class Mine(cosim.Controller):
        def step(self, obs):
            stop_at(obs.time, 2)
            return {"heat": obs.time.minute + 5}
"""


@pytest.fixture
def stopped_and_resumed(strict, district, tmp_path):
    def run(fault, *kind, isolate=False):
        (tmp_path / "mine.py").write_text("import cosim\n" + textwrap.dedent(STOP_AT + STOPPER))
        keys = {"controller.use": f"{tmp_path / 'mine.py'}:Mine", "district.buildings": 1}
        device = {"parameters": {"fault": FAULTS[fault]}, "setpoints": {"heat": "u"}}
        devices = {"a": {"file": strict(*kind), "isolate": isolate, **device}}
        (tmp_path / "stop").touch()
        with pytest.raises(KeyboardInterrupt):
            district(devices, keys, out="out")
        stopped = "\n".join(cosim.load_run(tmp_path / "out").info["warnings"])
        resumed = district(devices, keys, out="out", resume=True)
        x, exact = 0.0, []
        for minute in np.arange(12) * 15 % 60 + 5:
            exact.append(x)
            x = minute + (x - minute) * np.exp(-0.3)
        assert resumed.timeseries["b01.x"].to_numpy() == pytest.approx(exact, rel=1e-4)  # CVode
        return stopped, "\n".join(resumed.info["warnings"])

    return run


def test_a_true_claim_resumes(stopped_and_resumed):
    stopped, resumed = stopped_and_resumed("none", 3, "ModelExchange")
    assert "no checkpoints" not in stopped and "started again" not in resumed
    assert "'ratio' was not finite in up to 8 steps" in resumed


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("state_has_address", "crashed"), ("save_fails_late", "did not save a state")],
)
def test_a_false_claim_costs_the_checkpoints(stopped_and_resumed, fault, cause):
    stopped, resumed = stopped_and_resumed(fault)
    assert "no checkpoints are made" in stopped and cause in stopped
    assert "started again" in resumed


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("save_fails", "fmi2GetFMUstate failed"),
        ("save_crashes", "crashed"),
        ("state_is_partial", "for 'x' in place of"),
        ("crashes_at_restored_event", "crashed"),
    ],
)
def test_the_trial_names_what_is_false_in_a_controllers_claim(strict, fault, cause):
    options = {"u": 1, "fault": FAULTS[fault]}
    file = strict(2, "ModelExchange" if "event" in fault else "CoSimulation")
    controller = controller_class(file)(outputs={"heat": "x"}, parameters=options)
    controller.setup(cosim.Building("b01", {}, {"heat": (0, 1)}, 900, "UTC", 0, duration_s=9000))
    with pytest.raises(cosim.RunError, match=f"says that it can save its state, but .*{cause}"):
        controller.get_state()
    controller.close()


def test_a_checkpoint_that_crashes_its_fmu_is_not_resumed(stopped_and_resumed):
    stopped, resumed = stopped_and_resumed("state_has_address_late")
    assert "no checkpoints" not in stopped
    assert "started again, because its checkpoint cannot be used" in resumed


def test_a_crash_long_after_the_restore_starts_the_run_again(stopped_and_resumed):
    _, resumed = stopped_and_resumed("crashes_long_after_restoring", isolate=True)
    assert "started again, because an FMU crashed after its state was restored" in resumed


@pytest.mark.parametrize("fault", ["none", "save_fails"])
def test_episodes_start_alike_with_or_without_a_state(strict, district, tmp_path, fault):
    device = {"parameters": {"fault": FAULTS[fault]}, "setpoints": {"heat": "u"}, "isolate": False}
    district({"a": {"file": strict(), **device}})
    problems = cosim.errors.Problems()
    study = cosim.load_study(tmp_path / "study.yaml")
    episodes, ends = Episodes(study._case(None, {}, problems), 1, problems), []
    for _ in range(2):
        episodes.begin(None)
        ends.append([episodes.answer({"heat": 5.0}) for _ in range(3)][-1][0].sensors["x"][0])
    episodes.close()
    assert ends[0] == ends[1] == pytest.approx(5 * (1 - np.exp(-0.9)))
