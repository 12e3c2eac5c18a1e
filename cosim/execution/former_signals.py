"""Makes room, in a state of the first release, for the outputs that models have gained since."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from cosim.arrays import Floats
from cosim.execution.setup import Setup
from cosim.moved import current_keys, former_outputs
from cosim.results.run_folder import part_paths
from cosim.simulators.controllers import sensor_slots
from cosim.simulators.recorder import to_columns
from cosim.system.folders import replacing

State = dict[str, Any]


class FormerSignals:
    """Each method returns a state that has today's signals as it is."""

    def __init__(self, setup: Setup) -> None:
        self._setup, plant = setup, setup.plant.layout
        # Over the plant's, the grid's and the controllers' rows joined.
        self.had = np.ones(sum(layout.size for layout in setup.layouts), dtype=bool)
        self._unknown = np.full(len(self.had), np.nan)
        for fmu in setup.district.fmus:
            if (names := former_outputs(fmu.model or "")) is None:
                continue
            for output in fmu.outputs:
                name = re.sub(r"_\d+\.", "_{n}.", output.variable.name)
                self.had[output.slot] = name in names
                if "unmet_" in name:
                    self._unknown[output.slot] = 0.0  # that release counted none
        self._plant = self.had[: plant.size]

    def checkpoint(self, state: State, folder: Path) -> State:
        """Also gives the stored parts the new columns, which are empty there."""
        if self.had.all():
            return state
        rows = np.frombuffer(state["recorder"]["rows"]).reshape(-1, self.had.sum())
        recorder = state["recorder"] | {"rows": _widen(rows, self.had, self._unknown).tobytes()}
        plant, controllers = self._of_plant(state["plant"]), self.controllers(state["controllers"])
        self.add_columns(folder)
        return state | {"plant": plant, "controllers": controllers, "recorder": recorder}

    def field(self, state: State) -> State:
        setup = self._setup
        start = np.concatenate((setup.plant.sensors, setup.flow.unloaded()))
        sensors = _widen(state["sensors"], self.had[: len(start)], start)
        return state | {"plant": self._of_plant(state["plant"]), "sensors": sensors}

    def controllers(self, state: State) -> State:
        state = current_keys(self._setup.controllers, state)
        had = self.had[sensor_slots(*self._setup.layouts[:2])[0]]

        def widen(sensors: Any) -> Any:
            return _widen(sensors, had, 0.0) if np.ndim(sensors) else sensors

        links = state["communication"]
        readings, received = [widen(own) for own in links["readings"]], widen(links["received"])
        links = links | {"readings": readings, "received": received}
        return state | {"communication": links, "totals": [widen(own) for own in state["totals"]]}

    def _of_plant(self, state: State) -> State:
        plant = self._setup.plant
        return state | {
            "values": _widen(state["values"], self._plant, plant.values),
            "sensors": _widen(state["sensors"], self._plant, plant.sensors),
        }

    def add_columns(self, folder: Path) -> None:
        district, building = to_columns(self._setup.layouts, self._unknown[np.newaxis])
        for table, columns in (("district", district), ("buildings", building)):
            for path in part_paths(folder, table):
                part = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read()
                keys = [name for name in part.column_names if name not in columns]
                for name in columns.keys() - set(part.column_names):
                    value = 0.0 if "unmet_" in name else np.nan
                    part = part.append_column(name, pa.array(np.full(len(part), value)))
                with replacing(path) as draft:
                    pq.write_table(part.select([*keys, *columns]), draft, compression="zstd")


def _widen(former: Any, had: NDArray[np.bool_], new: Floats | float) -> Floats:
    """Along the last axis."""
    values = np.asarray(former, dtype=float)
    if values.shape[-1] != had.sum():
        return values
    wide = np.empty((*values.shape[:-1], len(had)))
    wide[...] = new
    wide[..., had] = values
    return wide
