"""The pipe model against measurements (van der Heijde et al. 2017)."""

import numpy as np
import pandas as pd
import pytest
from cosim_fmus import Pipe, Topology
from fmu_driver import driver_fixture, ports  # noqa: F401

KELVIN = 273.15


def drained(count):
    """The measured water leaves for good. Here it comes back, and a source does not cool, so the
    ports take all its heat and the source can follow any measured inlet."""
    return ports("heat_kw", [1e7] * count) | {"initial_return_c": 0, "return_min_c": 0}


def replay(fmu, time_s, inputs, outputs, step_s):
    """Inputs are linear between samples. A step's mean is taken to stand at its middle."""
    middles = np.arange(step_s / 2, time_s.max() + step_s, step_s)
    table = np.array([np.interp(middles, time_s, values) for values in inputs.values()]).T
    rows = [fmu.step(step_s, **dict(zip(inputs, row, strict=True))) for row in table]
    return [np.interp(time_s, middles, [row[name] for row in rows]) for name in outputs]


def rmse(error):
    return float(np.sqrt(np.mean(np.square(error))))


@pytest.mark.parametrize("run", ["150801", "151202", "151204_1", "160104_2"])
def test_liege(driver, reference_data, run):
    data = pd.read_csv(reference_data / "pipes" / f"ULg{run}.csv")
    fmu = driver(
        Topology(2, (Pipe(0, 1, 39, 0.05248, 0.0039, 2.164),), (1,), (0,)),
        soil_amplitude_k=0,
        soil_mean_c=18,
        initial_supply_c=data.T_water_out_degC[0],
        **drained(1),
    )
    inputs = {"supply_set_c": data.T_water_in_degC, "port_1.flow_kg_s": data.m_flow_kg_s}
    (outlet_c,) = replay(fmu, data.time_s, inputs, ["port_1.supply_c"], step_s=1)
    error_k = rmse(outlet_c - data.T_water_out_degC)
    print(f"Liege {run}: RMSE {error_k:.3f} K")
    assert error_k <= 0.6  # IBPSA's pipe model reaches 0.60 K on run 151202


@pytest.mark.parametrize("step_s", [60, 300])
def test_pongau(driver, reference_data, step_s):
    data = pd.read_csv(reference_data / "pipes" / "AIT151218.csv")
    main, service = (0.0825, 0.0032, 4.76), (0.0273, 0.0032, 5.07)
    pipes = (
        *(Pipe(0, 1, 20, *main), Pipe(1, 2, 115, *main), Pipe(2, 3, 20, *main)),
        *(Pipe(3, 4, 76, *service), Pipe(3, 5, 38, *service), Pipe(2, 6, 29, *service)),
    )
    fmu = driver(
        Topology(7, pipes, consumers=(1, 4, 5, 6), sources=(0,)),
        soil_amplitude_k=0,
        initial_supply_c=data.T2_K[0] - KELVIN,
        **drained(4),
    )
    branches = [data.m2_kg_s, data.m3_kg_s, data.m4_kg_s]
    inputs = ports("flow_kg_s", [(data.m1_kg_s - sum(branches)).clip(lower=0), *branches])
    inputs |= {"supply_set_c": data.T1_K - KELVIN, "soil_mean_c": data.T_outdoor_K - KELVIN}
    points = replay(fmu, data.time_s, inputs, ["port_2.supply_c", "port_3.supply_c"], step_s)
    errors_k = [
        rmse((simulated + KELVIN - measured)[data.time_s >= 10_000])
        for simulated, measured in zip(points, (data.T2_K, data.T3_K), strict=True)
    ]
    print(f"Pongau, {step_s} s: RMSE {errors_k[0]:.3f} K and {errors_k[1]:.3f} K")
    assert errors_k == pytest.approx([1.78, 1.46], rel=0.1)  # IBPSA's stored result
