"""What a run folder keeps of the district, as district.json."""

import math
from typing import Any

from cosim.simulators.setup import Setup


def portrait(setup: Setup) -> dict[str, Any]:
    return {
        "parameters": {
            name: [value if math.isfinite(value) else None for value in values.tolist()]
            for name, values in setup.parameters.items()
        },
        "positions_m": setup.grid.positions_m,
    }
