"""Names of the grid's results, importable without pandapower."""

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
# Each building's voltage follows the district's signals.
FIRST_BUILDING = len(DISTRICT_SIGNALS)
