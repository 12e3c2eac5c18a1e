"""The KPIs of a run: the standard ones where their signals exist, and the study's own."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from cosim.errors import InputError
from cosim.results.formulas import Recorded, UnknownName
from cosim.study.schema import Kpi

Terms = Mapping[str, list[str]]  # formulas to add, by KPI

_STANDARD = {
    "heat_peak_kw": ("Heat peak", "peak(heat_supply_kw)"),
    "heat_supplied_mwh": ("Heat supplied", "mwh(heat_supply_kw)"),
    "heat_loss_mwh": ("Network loss", "mwh(heat_loss_kw)"),
    "unmet_heat_mwh": ("Unmet heat", "mwh(unmet_heat_kw)"),
    "pressure_min_bar": ("Lowest pressure difference", "least(pressure_min_bar)"),
    "pump_max_bar": ("Highest pump head", "peak(pump_bar)"),
    "boiling_margin_min_bar": ("Least margin to boiling", "least(boiling_margin_bar)"),
    "rating_margin_min_bar": ("Least margin to the rated pressure", "least(rating_margin_bar)"),
    "return_mean_c": (
        "Mean return temperature",
        "sum(return_c * source_flow_kg_s) / sum(source_flow_kg_s)",
    ),
    "import_peak_kw": ("Import peak", "peak(max(import_kw, 0))"),
    "export_peak_kw": ("Export peak", "peak(max(-import_kw, 0))"),
    "import_mwh": ("Import", "mwh(max(import_kw, 0))"),
    "export_mwh": ("Export", "mwh(max(-import_kw, 0))"),
    # Leitner et al. 2020. Times 0, import_kw only carries over its failed steps.
    "pv_self_consumption": (
        "PV self-consumption",
        "1 - mwh(max(-import_kw, 0)) / mwh(pv_kw + 0 * import_kw)",
    ),
    "voltage_min_pu": ("Lowest voltage", "least(voltage_min_pu)"),
    "voltage_max_pu": ("Highest voltage", "peak(voltage_max_pu)"),
    **{
        f"voltage_{p}_min_pu": (f"Lowest voltage, phase {p}", f"least(voltage_{p}_min_pu)")
        for p in "abc"
    },
    "unbalance_max_pct": ("Voltage unbalance", "peak(unbalance_max_pct)"),
    "trafo_loading_max_pct": ("Transformer loading", "peak(trafo_loading_pct)"),
    "line_loading_max_pct": ("Line loading", "peak(line_loading_pct)"),
}
# A term for each rate of the tariff: the rate, the signal it applies to, and the amount.
_BY_TARIFF = {
    ("cost_eur", "Energy cost"): (
        ("import_eur_kwh", "import_kw", "hours(max(import_kw, 0) * import_eur_kwh)"),
        ("export_eur_kwh", "import_kw", "hours(min(import_kw, 0) * export_eur_kwh)"),
        ("heat_eur_kwh", "heat_supply_kw", "hours(heat_supply_kw * heat_eur_kwh)"),
    ),
    ("co2_t", "CO2 emitted"): (
        ("import_co2_kg_kwh", "import_kw", "mwh(max(import_kw, 0) * import_co2_kg_kwh)"),
        ("heat_co2_kg_kwh", "heat_supply_kw", "mwh(heat_supply_kw * heat_co2_kg_kwh)"),
    ),
}
_FAULTS = {
    "controller_fallbacks": ("Controller fallbacks", "sum(controller_fallbacks)"),
    "guard_interventions": ("Guard interventions", "sum(guard_interventions)"),
    "messages_lost": ("Messages lost", "sum(messages_lost)"),
    "powerflow_retries": ("Power flows retried", "sum(powerflow_retried)"),
    "powerflow_failures": ("Power flows failed", "sum(powerflow_failed)"),
}
# These are controllers' outputs, so their names are not taken from them.
_PLANS = {
    "plan_fallbacks": ("Plans that failed", "sum(plan_fallbacks)"),
    "plan_misses": ("Steps in which a device kept missing its plan", "sum(plan_misses)"),
    "plan_plain_solves": ("Plans left to the slower solvers", "sum(plan_plain_solves)"),
    "plan_limits_exceeded": ("Steps beyond a limit of the plan", "sum(plan_limits_exceeded)"),
    "plan_shortfalls": ("Soft limits that plans could not keep", "sum(plan_shortfalls)"),
}


def definitions(
    own: Mapping[str, Kpi], signals: Collection[str] | None = None, fuel: Terms | None = None
) -> dict[str, Kpi]:
    """With the district's `signals`, cost and CO2 have only the terms that apply, and `fuel`."""
    standard, faults = (
        {name: Kpi(label=label, formula=formula) for name, (label, formula) in table.items()}
        for table in (_STANDARD, _FAULTS | _PLANS)
    )
    if signals and "pump_highest_bar" in signals:  # a user's network FMU may have only pump_bar
        standard["pump_max_bar"] = Kpi(label="Highest pump head", formula="peak(pump_highest_bar)")
    for (name, label), terms in _BY_TARIFF.items():
        used = [t for rate, flow, t in terms if signals is None or {rate, flow} <= set(signals)]
        used += (fuel or {}).get(name, [])
        if used:
            standard[name] = Kpi(label=label, formula=" + ".join(used))
    return standard | dict(own) | faults


def standard_signals() -> set[str]:
    """The signals that the standard KPIs read."""
    formulas = " ".join(kpi.formula for kpi in definitions({}).values())
    return set(re.findall(r"\b[a-z]\w*\b(?!\()", formulas)) - set(_PLANS)


def kpi_value(recorded: Recorded, formula: str) -> float:
    value = recorded.evaluate(formula)
    if np.ndim(value):
        raise InputError(f"'{formula}' is a series; reduce it with mwh(), peak(), mean() or sum()")
    return float(value) + 0.0  # no negative zero


def compute_kpis(
    recorded: Recorded, own: Mapping[str, Kpi], fuel: Terms | None = None
) -> dict[str, float]:
    """A KPI without its signals or without a value, such as a share of nothing, is left out."""
    kpis = {}
    for name, kpi in definitions(own, recorded.district_names, fuel).items():
        with suppress(UnknownName):
            if np.isfinite(value := kpi_value(recorded, kpi.formula)):
                kpis[name] = value
    return kpis


def warnings_for(kpis: Mapping[str, float]) -> list[str]:
    """What a reader of these KPIs must not overlook."""
    messages = {
        "controller_fallbacks": "{:.0f} controller steps fell back; run.json has the causes",
        "plan_fallbacks": "{:.0f} plans had no solution, so the devices' own rules stood in",
        "plan_misses": "{:.0f} times, a device kept missing what the plan expected of it; check "
        "the signs, sizes and `full` under its planning.options",
        "plan_limits_exceeded": "the district was beyond controller.options.limits in {:.0f} steps",
    }
    found = [text.format(kpis[name]) for name, text in messages.items() if kpis.get(name)]
    if kpis.get("unmet_heat_mwh", 0) >= 0.0005:
        found.append(f"{kpis['unmet_heat_mwh']:.3f} MWh of heat demand was not met")
    return found
