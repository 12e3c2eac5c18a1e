"""Names of the grid's results, importable without pandapower."""

from cosim.signal_layout import SignalLayout

DISTRICT_SIGNALS = (
    "import_kw",
    "voltage_min_pu",
    "voltage_max_pu",
    "trafo_loading_pct",
    "line_loading_pct",
    "grid_loss_kw",
    "powerflow_retried",
    "powerflow_failed",
)
IMPORT, VOLTAGE_MIN, VOLTAGE_MAX, TRAFO_LOADING, LINE_LOADING, LOSS, RETRIED, FAILED = range(8)
# In a balanced grid, each building's voltage follows the district's signals.
FIRST_BUILDING = len(DISTRICT_SIGNALS)
PHASE_DISTRICT_SIGNALS = (
    "voltage_a_min_pu",
    "voltage_b_min_pu",
    "voltage_c_min_pu",
    "unbalance_max_pct",
)
PHASE_BUILDING_SIGNALS = ("voltage_a_pu", "voltage_b_pu", "voltage_c_pu", "unbalance_pct")


def grid_layout(three_phase: bool, buildings: int) -> SignalLayout:
    return SignalLayout(
        DISTRICT_SIGNALS + PHASE_DISTRICT_SIGNALS * three_phase,
        ("voltage_pu", *PHASE_BUILDING_SIGNALS * three_phase),
        buildings,
    )
