"""The heat network as a device: its ports, its sources and its supply curve."""

from dataclasses import replace

import numpy as np

from cosim.district.inputs import Inputs
from cosim.study.keys.devices import Device
from cosim.study.keys.heat import HeatNetwork

CURVE = "supply_curve_c"
_PORT_INPUTS = {"port_{n}.flow_kg_s": "flow_kg_s", "port_{n}.heat_kw": "heat_kw"}
_PORT_OUTPUTS = {
    "port_{n}.supply_c": "supply_c",
    "port_{n}.pressure_bar": "pressure_bar",
    "port_{n}.unmet_kw": "unmet_network_kw",
}


def with_supply_curve(inputs: Inputs, network: HeatNetwork | None) -> Inputs:
    if not network or not network.supply_curve:
        return inputs
    curve_c = np.interp(inputs.district["outdoor_c"], *np.transpose(network.supply_curve))
    origins = inputs.origins | {CURVE: inputs.origins["outdoor_c"]}
    return replace(inputs, district=inputs.district | {CURVE: curve_c}, origins=origins)


def as_device(network: HeatNetwork) -> Device:
    parameters, setpoints = dict(network.parameters), dict(network.setpoints)
    inputs: dict[str, float | str] = {**_PORT_INPUTS}
    if network.supply_curve:
        parameters["supply_set_c"] = max(supply_c for _, supply_c in network.supply_curve)
        setpoints = {name: own for name, own in setpoints.items() if own != "supply_set_c"}
        inputs["supply_set_c"] = CURVE
    if "supply_set_c" in parameters:
        parameters.setdefault("initial_supply_c", parameters["supply_set_c"])
    for number in range(2, len(network.sources) + 1):
        # A further source is as hot as the main one, unless the study says otherwise.
        if (name := f"source_{number}.supply_set_c") not in parameters:
            if network.supply_curve:
                inputs[name] = CURVE
            elif "supply_set_c" in parameters:
                parameters[name] = parameters["supply_set_c"]
    inputs, outputs = inputs | network.inputs, _PORT_OUTPUTS | network.outputs
    keys = {"parameters": parameters, "setpoints": setpoints, "inputs": inputs, "outputs": outputs}
    return network.model_copy(update=keys)
