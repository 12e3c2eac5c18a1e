"""Says where a heat network's results are owed to the start-up or to the coupling step."""

import numpy as np

from cosim.arrays import Floats
from cosim.execution.setup import Setup
from cosim.results.formulas import Recorded
from cosim.simulators.valves import SHORTEST_S, all_throttle

_FILLING_SHARE = 0.02  # of the supply; the start-up lasts while the pipes store more
_INFLATED_SHARE = 0.1
_OVERSHOOT_SHARE = 0.05  # of the pump's head, which even the shortest steps may leave
_COOLED_K = 1.0
_START_SIGNALS = ("heat_supply_kw", "pipe_storing_kw")
_VALVE_SIGNALS = ("head_missing_bar", "pump_bar", "source_outlet_c")


def warning_signals(setup: Setup) -> list[str]:
    """All that `heat_warnings` may read."""
    layout = setup.district.signals.layout
    slots = {
        slot
        for network in setup.district.fmus[-1:]
        for variable, source in network.inputs
        if variable.name == "supply_set_c"
        for slot in source.weights
    }
    setting = [name for name in layout.district if layout.slot(name, None) in slots]
    return [*_START_SIGNALS, *_VALVE_SIGNALS, *setting]


def heat_warnings(setup: Setup, recorded: Recorded, coupling_step_s: float) -> list[str]:
    found, names = [], set(recorded.district_names)
    if not setup.warmup and names.issuperset(_START_SIGNALS):
        found += _cold_start(*map(recorded.evaluate, _START_SIGNALS))
    if names.issuperset(_VALVE_SIGNALS) and all_throttle(setup.district.fmus):
        found += _late_valves(setup, recorded, coupling_step_s)
    return found


def _cold_start(supply_kw: Floats, storing_kw: Floats) -> list[str]:
    filling = np.logical_and.accumulate(storing_kw > _FILLING_SHARE * supply_kw)
    peak_kw, warm_kw = supply_kw.max(), (supply_kw - filling * storing_kw).max()
    if not filling[supply_kw.argmax()] or peak_kw <= (1 + _INFLATED_SHARE) * warm_kw:
        return []
    return [
        f"the heat peak of {peak_kw:,.0f} kW falls in the start-up, while the pipes fill with "
        f"heat, and is about {warm_kw:,.0f} kW without that; set time.warmup_days to 1 or more"
    ]


def _late_valves(setup: Setup, recorded: Recorded, step_s: float) -> list[str]:
    missing_bar, long_step = recorded.evaluate("head_missing_bar"), step_s > SHORTEST_S
    late = missing_bar > (1e-6 if long_step else _OVERSHOOT_SHARE * recorded.evaluate("pump_bar"))
    if not late.any():
        return []
    cause = "the pump is at its limit; raise pump_max_bar or pump_runout_kg_s, or widen the pipes"
    cooled = _supply_set_c(setup, recorded) - recorded.evaluate("source_outlet_c") > _COOLED_K
    if (cooled & late).any():
        cause = (
            "the main source is short of heat, so the valves open on cooled water; raise its "
            "heat_max_kw, or the plant's output"
        )
    fix = f"set time.coupling_step_s to {SHORTEST_S:g}" if long_step else "shorten it"
    return [
        f"the valves throttle a step late, and take up to {missing_bar.max():.2g} bar more than "
        f"the pump gives, so peaks of heat and flow depend on the coupling step of {step_s:g} s; "
        f"{fix}. They throttle because {cause}"
    ]


def _supply_set_c(setup: Setup, recorded: Recorded) -> Floats | float:
    network, layout = setup.district.fmus[-1], setup.district.signals.layout
    names = {layout.slot(name, None): name for name in layout.district}
    for variable, source in network.inputs:
        if variable.name == "supply_set_c" and source.weights.keys() <= names.keys():
            terms = (w * recorded.evaluate(names[slot]) for slot, w in source.weights.items())
            set_c: Floats | float = source.constant + sum(terms)
            return set_c
    given = {variable.name: value for variable, value in network.parameters}
    return given.get("supply_set_c", float(network.archive.variables["supply_set_c"].start or 0))
