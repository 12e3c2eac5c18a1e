import numpy as np
import pytest
from fmu_driver import FmuDriver

FULL_KVAR = 10 * np.sqrt(1 / 0.9**2 - 1)


def test_the_default_curve():
    with FmuDriver("pv_inverter") as inverter:
        for voltage_pu in np.arange(0.9, 1.1, 0.01):
            inverter.step(900, pv_kw=6, voltage_pu=voltage_pu)
            share = np.interp(voltage_pu, [0.93, 0.97, 1.03, 1.07], [-1, 0, 0, 1])
            assert inverter["reactive_kvar"] == pytest.approx(share * FULL_KVAR)
        for pv_kw, share in ((1, 0.5), (-0.01, 0)):
            inverter.step(900, pv_kw=pv_kw, voltage_pu=1.08)
            assert inverter["reactive_kvar"] == pytest.approx(share * FULL_KVAR)


def test_only_what_the_limit_withholds_is_curtailed():
    with FmuDriver("pv_inverter", efficiency=0.95) as inverter:
        for pv_kw, limit_kw, wanted in ((8, 9, [7.6, 0, 0.4]), (12, 6, [6, 4, 2])):
            inverter.step(900, pv_kw=pv_kw, limit_kw=limit_kw)
            found = [inverter[name] for name in ("power_kw", "curtailed_kw", "loss_kw")]
            assert found == pytest.approx(wanted)
