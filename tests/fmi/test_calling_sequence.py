"""One instance against the strict FMU, which fails any call that the standards do not allow."""

from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from strict_fmu import FAULTS

from cosim.errors import RunError
from cosim.fmi.archive import unpack
from cosim.fmi.instance import Instance

CO, EXCHANGE = "CoSimulation", "ModelExchange"
versions = pytest.mark.parametrize("version", [2, 3])
interfaces = pytest.mark.parametrize("interface", [CO, EXCHANGE])
STEPS, STEP_S = 10, 900.0


class Driver:
    def __init__(self, archive, instance):
        self.variables, self.instance, self.time_s = archive.variables, instance, 0.0

    def step(self, u, step_s=STEP_S, final=True):
        names = [name for name, v in self.variables.items() if v.causality == "output"]
        outputs, means = [self.variables[n] for n in names], [n == "power" for n in names]
        inputs = ([], []) if u is None else ([self.variables["u"]], [u])
        results = self.instance.advance(*inputs, self.time_s, step_s, outputs, means, final)
        self.time_s += step_s
        return dict(zip(names, results, strict=True))


@contextmanager
def started(file, fault="none", inputs_first=False, **starts):
    archive = unpack(Path(file), Path(file).with_suffix(""))
    starts["fault"] = FAULTS[fault]
    with closing(Instance(archive, "strict")) as instance:
        variables = [archive.settable(name) for name in starts]
        instance.initialise(variables, [*starts.values()], STEPS * STEP_S, inputs_first)
        yield Driver(archive, instance)


def lag(x, inputs, tau=3000):
    return [x := u + (x - u) * np.exp(-STEP_S / tau) for u in inputs]


# CVode's local tolerance of 1e-6, over some hundred solver steps and values of about 5.
def near(expected):
    return pytest.approx(expected, abs=1e-4)


def test_the_strict_fmu_fails_a_call_out_of_order(strict):
    with started(strict()) as fmu, pytest.raises(RunError, match="fmi2DoStep failed"):
        fmu.time_s = 1.0
        fmu.step(1.0)
    assert "do_step breaks" in strict.log.read_text()
    strict.log.write_text("")


@versions
@interfaces
def test_a_whole_life_is_in_order_and_follows_the_closed_form(strict, version, interface):
    inputs = [9.0, 8.0, 7.5, 1.0, 0.0, 9.5, 9.0, 2.0, 6.0, 1.0]
    with started(strict(version, interface), x=2, u=7, tau=2000, level=5) as fmu:
        rows = [fmu.step(u) for u in inputs]
    exact = lag(2, inputs, 2000)
    assert [row["x"] for row in rows] == near(exact)
    assert [row["high"] for row in rows] == [x > 5 for x in exact] != [0] * STEPS
    assert [row["power"] for row in rows] == [0] * 4 + [10] * 4 + [0] * 2
    assert (rows[0]["first_u"], rows[0]["stop"]) == (7, 9000)
    assert rows[-1]["longest"] < STEP_S / 2  # between two completed steps
    assert strict.log.read_text().split() == ["instantiated", "freed"]


@versions
@interfaces
def test_a_state_is_gone_back_to_bit_for_bit(strict, version, interface):
    with started(strict(version, interface), level=3) as fmu:
        fmu.step(5.0)
        state = fmu.instance.get_state()
        first = [fmu.step(8.0, final=False)["x"] for _ in range(5)]
        fmu.instance.set_state(state)
        fmu.time_s = STEP_S
        assert [fmu.step(8.0)["x"] for _ in range(5)] == first


@versions
@pytest.mark.parametrize(
    "fault", ["discard_derivatives", "discard_indicators", "discard_states", "nan_derivative"]
)
def test_a_discarded_trial_point_shortens_the_solvers_step(strict, version, fault):
    with started(strict(version, EXCHANGE), fault) as fmu:
        assert [fmu.step(5.0)["x"] for _ in range(4)] == near(lag(0, [5] * 4))


def test_fmi_3_repeats_a_discarded_step_in_halves(strict):
    with started(strict(3), "discard_long_step") as fmu:
        assert [fmu.step(5.0)["x"] for _ in range(2)] == pytest.approx(lag(0, [5, 5]))


@versions
@pytest.mark.parametrize(
    ("interface", "words"), [(CO, "shorter time.coupling_step_s"), (EXCHANGE, "discards even")]
)
def test_an_endless_discard_is_named(strict, version, interface, words):
    with (
        started(strict(version, interface), "discard_always") as fmu,
        pytest.raises(RunError, match=words),
    ):
        fmu.step(5.0)


@versions
@interfaces
def test_an_fmu_may_end_with_the_run_but_not_before(strict, version, interface):
    with started(strict(version, interface), "end_at_stop") as fmu:
        assert [fmu.step(5.0)["x"] for _ in range(STEPS)] == near(lag(0, [5] * STEPS))
    with started(strict(version, interface), "end_early") as fmu:
        fmu.step(5.0)
        with pytest.raises(RunError, match="asked to end the simulation at its time 1800 s"):
            fmu.step(5.0)


@versions
@interfaces
@pytest.mark.parametrize("fault", ["error", "fatal"])
def test_nothing_but_freeing_follows_an_error(strict, version, interface, fault):
    with started(strict(version, interface), fault) as fmu:
        with pytest.raises(RunError, match="failed"):
            [fmu.step(5.0) for _ in range(3)]
        with pytest.raises(RunError, match="no step after its error"):
            fmu.step(5.0)
    assert ("freed" in strict.log.read_text()) == (fault == "error")


@versions
def test_an_indicator_that_starts_at_zero_and_rises_is_an_event(strict, version):
    with started(strict(version, EXCHANGE), u=5, level=0) as fmu:
        assert fmu.step(None)["high"] == 1


@versions
@pytest.mark.parametrize(("inputs_first", "sampled"), [(False, 3), (True, 4)])
def test_which_input_an_event_at_a_steps_edge_sees(strict, version, inputs_first, sampled):
    with started(strict(version, EXCHANGE), inputs_first=inputs_first) as fmu:
        assert [fmu.step(float(u)) for u in range(5)][-1]["sample"] == sampled


@versions
@interfaces
def test_steps_that_are_no_binary_fraction_never_turn_time_back(strict, version, interface):
    step_s = 3600 / 77
    with started(strict(version, interface)) as fmu:
        power = []
        for step in range(160):
            fmu.time_s = step * step_s
            power.append(fmu.step(5.0, step_s)["power"])
    assert np.flatnonzero(power).tolist() == list(range(77, 154))
