"""Writes the rows of a run to Parquet, a part at a time, so that memory and step cost stay flat."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.results.run_folder import part_path
from cosim.signal_layout import SignalLayout
from cosim.system.folders import replacing

_PART_DAYS = 14
_PART_VALUES = 4_000_000
_ADDITIVE = ("_kw", "_kwh", "_kg_s")

Columns = dict[str, Floats]


class Selection(NamedTuple):
    """The signals in each of a folder's two tables."""

    district: list[str]
    buildings: list[str]

    @property
    def tables(self) -> tuple[str, ...]:
        """In the order of writing: a part of the district's vouches for the buildings'."""
        return ("buildings", "district") if self.buildings else ("district",)


def to_columns(layouts: Sequence[SignalLayout], rows: Floats) -> tuple[Columns, Columns]:
    """District signals as (steps,), with the buildings' totals; the rest as (steps, buildings).

    The last of `layouts` is the controllers'. What they log is no unmet heat, whatever its name.
    """
    district: Columns = {}
    building: Columns = {}
    start = 0
    for layout in layouts:
        own, theirs = layout.split(rows[:, start : start + layout.size])
        district.update(zip(layout.district, own.T.copy(), strict=True))
        building.update(zip(layout.building, np.moveaxis(theirs, 2, 0).copy(), strict=True))
        start += layout.size
    for name, values in building.items():
        if name.endswith(_ADDITIVE):
            district[name] = np.nansum(values, axis=1)
    measured = (n for n in district if n not in layouts[-1].district + layouts[-1].building)
    if unmet := [district[n] for n in measured if "unmet_" in n and n.endswith("_kw")]:
        district.setdefault("unmet_heat_kw", np.sum(unmet, axis=0))
    return district, building


class Recorder:
    def __init__(
        self,
        folders: Mapping[Path, Selection],
        clock: Clock,
        layouts: Sequence[SignalLayout],
        names: Sequence[str],
    ) -> None:
        self._folders, self._clock, self._layouts = folders, clock, layouts
        self._tables = [(path, table) for path, own in folders.items() for table in own.tables]
        self._names = pa.array(names)
        width = sum(layout.size for layout in layouts)
        length = max(1, min(_PART_DAYS * clock.steps_per_day, _PART_VALUES // width))
        self._buffer = np.empty((length, width))
        self.steps = 0
        self._written = 0

    def open(self) -> None:
        """Removes the parts that lie past the checkpoint, if there is one."""
        kept = -(-self.steps // len(self._buffer))
        for folder, table in self._tables:
            (folder / table).mkdir(parents=True, exist_ok=True)
            for path in sorted((folder / table).glob("part-*.parquet"))[kept:]:
                path.unlink()

    def get_state(self) -> dict[str, Any]:
        rows = self._buffer[: self.steps % len(self._buffer)]
        return {"steps": self.steps, "length": len(self._buffer), "rows": rows.tobytes()}

    def set_state(self, state: dict[str, Any]) -> None:
        self._buffer = np.empty((state["length"], self._buffer.shape[1]))
        rows = np.frombuffer(state["rows"]).reshape(-1, self._buffer.shape[1])
        self._buffer[: len(rows)] = rows
        self.steps = self._written = state["steps"]
        for number in range(self.steps // len(self._buffer)):
            for folder, table in self._tables:
                if not (path := part_path(folder, table, number)).exists():
                    raise InputError(f"{path} is gone")

    def add(self, rows: Sequence[Floats]) -> bool:
        """Whether this row completed a part."""
        np.concatenate(rows, out=self._buffer[self.steps % len(self._buffer)])
        self.steps += 1
        if self.steps % len(self._buffer):
            return False
        self.flush()
        return True

    def flush(self) -> None:
        """Write the current part as far as it goes."""
        if self._written == self.steps:
            return
        number, last = divmod(self.steps - 1, len(self._buffer))
        district, building = to_columns(self._layouts, self._buffer[: last + 1])
        ticks = np.arange(self.steps - 1 - last, self.steps)
        times_ms = (int(self._clock.start.timestamp()) + ticks * self._clock.step_s) * 1000
        kind, count = pa.timestamp("ms", "UTC"), len(self._names)
        rows = np.tile(np.arange(count, dtype=np.int32), len(ticks))
        keys = {
            "buildings": {
                "time": pa.array(np.repeat(times_ms, count), kind),
                "building": pa.DictionaryArray.from_arrays(rows, self._names),
            },
            "district": {"time": pa.array(times_ms, kind)},
        }
        series = {"buildings": building, "district": district}
        for folder, table in self._tables:
            names = getattr(self._folders[folder], table)
            columns = keys[table] | {name: series[table][name].ravel() for name in names}
            with replacing(part_path(folder, table, number)) as draft:
                pq.write_table(
                    pa.table(columns), draft, compression="zstd", use_dictionary=["building"]
                )
        self._written = self.steps
