import pandas as pd
import pytest
from cosim_controllers.booster.mpc import BoosterMpc

import cosim

JOINT = """
    class Mine(cosim.Controller):
        def step(self, obs):
            return {{"rod_kw": {one}}}

        @classmethod
        def step_all(cls, controllers):
            return lambda sensors, forecast: {{"rod_kw": {all}}}
"""
ONE = "obs.forecast['load_kw'][1] / 9 + abs(obs.forecast['outdoor_c'][2]) / 99"
ALL = "forecast['load_kw'][:, 1] / 9 + abs(forecast['outdoor_c'][:, 2]) / 99"


def run(small, one, for_all):
    use = small.plugin(JOINT.format(one=one, all=for_all))
    return small.run(keys={"controller.use": use}).timeseries


def test_the_booster_mpc_gives_the_same_bits_in_one_call_as_one_by_one(small, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(BoosterMpc, "step")
        joint = small.run().timeseries
    monkeypatch.delattr(BoosterMpc, "step_all")
    pd.testing.assert_frame_equal(joint, small.run().timeseries, check_exact=True)
    assert joint["b01.rod_kw"].nunique() > 10


def test_a_subclass_takes_its_own_steps(small):
    use = small.plugin("""
        from cosim_controllers.booster.mpc import BoosterMpc

        class Mine(BoosterMpc):
            def step(self, obs):
                return super().step(obs) | {"rod_kw": 0.25}
    """)
    assert (small.run(keys={"controller.use": use}).timeseries["b02.rod_set_kw"] == 0.25).all()


def test_a_failing_joint_step_is_told_and_replaced(small):
    joint = run(small, "0", ALL)
    with pytest.warns(UserWarning, match="step_all of .* failed.*ZeroDivisionError"):
        pd.testing.assert_frame_equal(run(small, ONE, "1 / 0"), joint, check_exact=True)


def test_a_value_out_of_range_is_refused_by_building(small):
    with pytest.raises(cosim.RunError, match=r"of b01 failed.*rod_kw = -1, outside the range"):
        run(small, "-1", "0 * sensors['tank_mean_c'] - 1")
