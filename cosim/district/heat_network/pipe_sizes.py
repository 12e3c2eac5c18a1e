"""Commercial pipe sizes, and the heat resistance of their insulation."""

import math
from dataclasses import dataclass
from functools import cache

from cosim.errors import InputError

# Bonded steel pipes with reinforced insulation.
# DN: steel outer diameter, wall and casing diameter in mm; design velocity in m/s.
SIZES = {
    25: (33.7, 3.2, 110, 1.1),
    32: (42.4, 3.2, 125, 1.2),
    40: (48.3, 3.2, 125, 1.2),
    50: (60.3, 3.2, 140, 1.4),
    65: (76.1, 3.2, 160, 1.4),
    80: (88.9, 3.2, 180, 1.6),
    100: (114.3, 3.6, 225, 1.6),
    125: (139.7, 3.6, 250, 1.8),
    150: (168.3, 4.0, 280, 2.1),
    200: (219.1, 4.5, 355, 2.4),
    250: (273.0, 5.0, 450, 2.7),
    300: (323.9, 5.6, 500, 3.0),
    400: (406.4, 6.3, 630, 3.0),
    500: (508.0, 6.3, 800, 3.0),
    600: (610.0, 7.1, 900, 3.0),
    800: (813.0, 8.8, 1100, 3.0),
    1000: (1016.0, 11.0, 1300, 3.0),
    1200: (1219.0, 12.5, 1500, 3.0),
}
# A network may have these too, but sizing does not choose them.
_RARE_SIZES = {
    20: (26.9, 2.6, 110, 1.0),
    350: (355.6, 5.6, 560, 3.0),
    450: (457.0, 6.3, 710, 3.0),
    700: (711.0, 8.0, 1000, 3.0),
    900: (914.0, 10.0, 1200, 3.0),
}
ALL_SIZES = dict(sorted((SIZES | _RARE_SIZES).items()))
INSULATION_W_MK = 0.024
_STEEL_W_MK = 50.0


@dataclass(frozen=True)
class Bore:
    """A pipe's cross-section."""

    inner_diameter_m: float
    wall_m: float
    insulation_m: float
    insulation_w_mk: float = INSULATION_W_MK

    @property
    def resistance_mk_w(self) -> float:
        steel_m = self.inner_diameter_m + 2 * self.wall_m
        if not self.insulation_m:  # beside any insulation, the wall's resistance is negligible
            return math.log(steel_m / self.inner_diameter_m) / (2 * math.pi * _STEEL_W_MK)
        return math.log(1 + 2 * self.insulation_m / steel_m) / (2 * math.pi * self.insulation_w_mk)


def bore(dn: int) -> Bore:
    outer_mm, wall_mm, casing_mm, _ = ALL_SIZES[dn]
    return Bore((outer_mm - 2 * wall_mm) / 1000, wall_mm / 1000, (casing_mm - outer_mm) / 2000)


@cache
def capacity_kg_s(dn: int) -> float:
    return 1000 * SIZES[dn][-1] * math.pi / 4 * bore(dn).inner_diameter_m ** 2


def size_for(flow_kg_s: float) -> int:
    for dn in SIZES:
        if flow_kg_s <= capacity_kg_s(dn):
            return dn
    raise InputError(
        f"no pipe carries {flow_kg_s:.4g} kg/s; lower heat_network.design_kw or raise design_drop_k"
    )


def size_near(inner_diameter_m: float) -> int:
    return min(SIZES, key=lambda dn: abs(bore(dn).inner_diameter_m - inner_diameter_m))
