"""The fuel that the devices burn, for the standard cost and CO2."""

from collections.abc import Collection, Sequence

from cosim.district.assemble import WiredDistrict
from cosim.results.formulas import Recorded

# For each KPI: the device's output, the term it gives, and the tariff's rate for heat.
_COUNTED = {
    "cost_eur": ("fuel_eur_h", "hours({})", "heat_eur_kwh"),
    "co2_t": ("co2_kg_h", "hours({}) / 1000", "heat_co2_kg_kwh"),
}


class Fuel:
    """`terms` has, by KPI, a formula for each device whose fuel is priced or has CO2."""

    def __init__(self, district: WiredDistrict, recorded: Recorded) -> None:
        self._signals = recorded.district_names
        self.terms: dict[str, list[str]] = {kpi: [] for kpi in _COUNTED}
        self._left_out: dict[str, list[str]] = {kpi: [] for kpi in _COUNTED}
        for fuel, (name, outputs) in _devices(district).items():
            burnt_mwh = recorded.evaluate(f"mwh({fuel})")
            for kpi, (output, term, _) in _COUNTED.items():
                if output in outputs and recorded.evaluate(outputs[output]).any():
                    self.terms[kpi].append(term.format(outputs[output]))
                # A stated CO2 of 0 is meant, as for wood, but the price is 0 by default.
                elif burnt_mwh > 0 and (kpi == "cost_eur" or output not in outputs):
                    self._left_out[kpi].append(f"{burnt_mwh:.3g} MWh in {name}")

    def warnings(self, standard: Collection[str]) -> list[str]:
        """`standard` names the run's KPIs that the study does not define itself."""
        found = []
        for kpi in (name for name in _COUNTED if name in standard):
            rate = _COUNTED[kpi][2]
            if rate in self._signals and self.terms[kpi]:
                found.append(
                    f"{kpi} counts both the fuel and the heat at tariff.{rate}; remove that rate "
                    "if the heat is made from this fuel"
                )
            elif rate not in self._signals and self._left_out[kpi]:
                found.append(_left_out(kpi, self._left_out[kpi]))
        return found


def fuel_formulas(district: WiredDistrict) -> list[str]:
    """All that `Fuel` and its terms may read."""
    read = ("fuel_kw", *(output for output, _, _ in _COUNTED.values()))
    return [own[name] for _, own in _devices(district).values() for name in read if name in own]


def _devices(district: WiredDistrict) -> dict[str, tuple[str, dict[str, str]]]:
    """By the formula of its fuel: each device's name, and the formulas of its outputs."""
    burning = [f for f in district.fmus if any(o.variable.name == "fuel_kw" for o in f.outputs)]
    if not burning:
        return {}
    layout, devices = district.signals.layout, {}
    series = {layout.slot(name, None): name for name in layout.district}
    for name in layout.building:
        series |= {layout.slot(name, row): f"total({name})" for row in range(layout.buildings)}
    for fmu in burning:
        outputs = {o.variable.name: series[o.slot] for o in fmu.outputs if o.slot in series}
        if "fuel_kw" in outputs:  # devices whose signals have one name are summed together
            devices[outputs["fuel_kw"]] = fmu.key.rpartition(".")[2], outputs
    return devices


def _left_out(kpi: str, amounts: Sequence[str]) -> str:
    fix = "give each heat_generator its fuel_eur_kwh, or " * (kpi == "cost_eur")
    return f"{kpi} leaves out fuel ({', '.join(amounts)}); {fix}define kpis.{kpi} yourself"
