"""One step of a meshed heat network: by the number of loops, and against pandapipes."""

import ctypes
from contextlib import ExitStack

import numpy as np
from pandapipes_twin import solve, twin  # which also finds the tests' helpers
from timing import median_us, show

# isort: split
from fmu_driver import FmuDriver, ports
from street_grid import SETTINGS, loads, street_grid

STEP_S = 300


def ours(topology, cases, cleanup):
    """Sets every building's flow and heat, steps, and reads every output."""
    driver = cleanup.enter_context(FmuDriver(topology, **SETTINGS))
    names = [*ports("flow_kg_s", topology.consumers), *ports("heat_kw", topology.consumers)]
    inputs, outputs = (
        np.array([driver.references[name] for name in own], np.uint32)
        for own in (names, driver.outputs)
    )
    values, results, fmu = (
        [np.concatenate(case) for case in cases],
        np.empty(len(outputs)),
        driver.fmu,
    )

    def exchange(function, references, data):
        as_c = np.ctypeslib.as_ctypes
        function(fmu.component, as_c(references), ctypes.c_size_t(len(data)), as_c(data))

    def step(case):
        exchange(fmu.fmi2SetReal, inputs, values[case])
        fmu.doStep(0.0, STEP_S)
        exchange(fmu.fmi2GetReal, outputs, results)

    return step


def theirs(topology, cases):
    """The flows, and then the steady temperatures: pandapipes' quickest way to both."""
    net = twin(topology, *cases[0], head_bar=5)

    def step(case):
        net.heat_consumer["controlled_mdot_kg_per_s"] = cases[case][0]
        net.heat_consumer["qext_w"] = 1000 * cases[case][1]
        solve(net, "sequential")

    return step


def main():
    with ExitStack() as cleanup:
        rivals = {}
        for side in (11, 23, 32, 101):
            topology, loops = street_grid(side), (side - 1) ** 2
            cases = [loads(topology, seed) for seed in range(20)]  # all loads change in each step
            rivals[f"{loops} loops"] = ours(topology, cases, cleanup), 20 if side < 100 else 3
            if side < 100:
                rivals[f"{loops} loops, pandapipes"] = theirs(topology, cases), 2
        show("One step of the heat network", median_us(rivals, range(20)), "100 loops")


if __name__ == "__main__":
    main()
