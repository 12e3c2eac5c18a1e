"""The keys for the heat network."""

from cosim.study.keys.devices import Device
from cosim.study.keys.fields import Formula, NotNegative, Positive


class HeatNetwork(Device):
    model: str = "heat_network"
    pipes: str
    design_kw: Formula
    design_drop_k: Positive = 30
    service_pipe_m: NotNegative = 0
