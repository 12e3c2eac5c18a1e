"""The keys for the electric grid."""

from typing import Annotated, Literal

from pydantic import Field, StrictInt

from cosim.study.keys.fields import Formula, Section

_NET_FUNCTIONS = (
    *(f"create_kerber_landnetz_{kind}_{n}" for kind in ("freileitung", "kabel") for n in (1, 2)),
    *(f"create_kerber_vorstadtnetz_kabel_{n}" for n in (1, 2)),
    *(
        f"kb_extrem_{kind}{trafo}"
        for kind in ("landnetz_freileitung", "landnetz_kabel", "dorfnetz")
        for trafo in ("", "_trafo")
    ),
    *(f"kb_extrem_vorstadtnetz{trafo}_{n}" for trafo in ("", "_trafo") for n in (1, 2)),
    *("create_kerber_dorfnetz", "create_cigre_network_lv", "create_cigre_network_mv"),
    *("create_dickert_lv_network", "create_synthetic_voltage_control_lv_network"),
    *("lv_schutterwald", "mv_oberrhein", "example_simple", "example_multivoltage"),
    *("panda_four_load_branch", "four_loads_with_branches_out", "simple_four_bus_system"),
    *("simple_mv_open_ring_net", "ieee_european_lv_asymmetric"),
)
# What `grid.file` may name instead of a file, and its function in pandapower.networks.
BUILT_IN_NETS = {name: f for f in _NET_FUNCTIONS for name in (f, f.removeprefix("create_"))}

# The optional sums of a building that the power flow takes, and the signals that record them.
OPTIONAL_LOADS = {
    "building_kvar": "net_kvar",
    "balanced_kw": "balanced_kw",
    "balanced_kvar": "balanced_kvar",
}

CableLength = Annotated[float, Field(gt=0, le=100_000)]


class Grid(Section):
    file: str | None = None
    buses: dict[str, StrictInt | str] = {}
    plant_bus: StrictInt | str | None = None
    own_loads: Literal["replace", "keep", "drop"] = "replace"
    solver: Literal["fast", "pandapower"] = "fast"
    phases: Literal[1, 3] = 1
    phase_column: str | None = None
    building_kw: Formula = 0.0
    building_kvar: Formula | None = None
    balanced_kw: Formula | None = None
    balanced_kvar: Formula | None = None
    plant_kw: Formula = 0.0
    power_factor: Annotated[float, Field(gt=0, le=1)] = 0.95
    design_kw: Formula = 15.0
    plant_design_kw: Formula = 0.0
    buildings_per_feeder: Annotated[int, Field(ge=1)] = 5
    spacing_m: CableLength = 50
    service_m: CableLength = 20

    def optional_loads(self) -> dict[str, str]:
        """The signals of those that the study gives, by key."""
        return {key: name for key, name in OPTIONAL_LOADS.items() if getattr(self, key) is not None}
