"""The run folder: its files, and reading them back."""

import json
import logging
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError
from cosim.system.folders import replacing

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 2
# Only a run that lacks series has format 2: a reader of format 1 would take it for a whole one,
# and put the district's sum where a formula asks for a building's signal.
FULL_FORMAT = 1
KPI_INPUTS = "kpi-inputs"  # the series that such a run keeps until it has its KPIs
CHECKPOINT = "checkpoint.bin"
SCORES = "forecasts.json"
PIPES, NODES = "pipes.parquet", "nodes.parquet"
MEASURES = ("mae", "rmsd", "nrmsd", "bias")
_PIPE_COLUMNS: dict[str, type] = {
    "from": str, "to": str, "length_m": float, "inner_diameter_m": float, "flow_max_kg_s": float,
    "velocity_max_m_s": float, "gradient_max_pa_m": float, "loss_mwh": float,
    "supply_mean_c": float, "peak_flow_kg_s": float,
}  # fmt: skip
_NODE_COLUMNS: dict[str, type] = {
    "node": str, "z_m": float, "supply_bar": float, "return_bar": float, "supply_c": float,
    "path_m": float,
}  # fmt: skip


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(data, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} was not written by cosim")
    return data


def check_format(data: dict[str, Any], path: object, known: int) -> None:
    if not isinstance(data.get("format"), int):
        raise InputError(f"{path} has no format version, so it was not written by cosim")
    if data["format"] > known:
        raise InputError(
            f"{path} has format {data['format']}, but this cosim reads up to {known}; upgrade cosim"
        )


def part_path(folder: Path, table: str, number: int) -> Path:
    return folder / table / f"part-{number:05d}.parquet"


def part_paths(folder: Path, table: str) -> list[Path]:
    """The complete parts. The district's is written last, after any of the buildings."""
    return [folder / table / path.name for path in sorted(folder.glob("district/part-*.parquet"))]


class Run:
    """A run folder. `info` is its run.json; `kpis` is empty unless the run is done."""

    path: Path
    info: dict[str, Any]
    kpis: dict[str, float]

    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            is_campaign = (path / "summary.csv").exists()
            hint = "; it holds a campaign, so name one of its run folders" if is_campaign else ""
            raise InputError(f"{path} is not a run folder: it has no run.json{hint}")
        self.path = path
        self.info = read_json(path / "run.json")
        check_format(self.info, path / "run.json", FORMAT)
        done = self.info.get("status") == "done"
        self.kpis = read_json(path / "kpis.json") if done else {}

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.info['scenario']}, {self.info['status']}>"

    @cached_property
    def timeseries(self) -> "pd.DataFrame":
        """Columns such as `district.import_kw` and `b01.rod_kw`, on a UTC index.

        It has those that the study's `record` names, so with `record: kpis` it is empty.
        """
        if not (lack := lacks(self)):
            return self._read_series()
        from cosim.results.reduced_frame import ReducedFrame

        frame = ReducedFrame(self._read_series())
        frame.attrs["lacks"] = lack
        if record_of(self) == "kpis":
            logging.getLogger("cosim").warning("warning: %s %s", self.path, lack)
        return frame

    def _read_series(self) -> "pd.DataFrame":
        import numpy as np
        import pandas as pd
        import pyarrow.parquet as pq

        if not (paths := part_paths(self.path, "district")):
            return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
        district = pq.read_table(paths).to_pandas().set_index("time").add_prefix("district.")
        district.index = district.index.as_unit("ns")
        if not has_buildings(self, self.path):
            return district
        table = pq.read_table(part_paths(self.path, "buildings")).drop_columns(["time", "building"])
        names = self.info["buildings"]
        values = np.stack([column.to_numpy() for column in table.columns], axis=1)
        buildings = pd.DataFrame(
            values[: len(district) * len(names)].reshape(len(district), -1),
            index=district.index,
            columns=[f"{name}.{signal}" for name in names for signal in table.column_names],
            copy=False,
        )
        return pd.concat([district, buildings], axis=1)

    @cached_property
    def pipes(self) -> "pd.DataFrame":
        """A row for each pipe of the heat network, with its extremes and its loss over the run.

        It has no rows if the run is not done, or has no results by pipe.
        """
        return self._network_table(PIPES, _PIPE_COLUMNS)

    @cached_property
    def nodes(self) -> "pd.DataFrame":
        """A row for each node of the heat network, in the step with the highest pump head.

        Pressures are absolute. `path_m` is the distance from the main source for the nodes on the
        way to the worst building. It has rows only where `pipes` is stored.
        """
        return self._network_table(NODES, _NODE_COLUMNS)

    def _network_table(self, name: str, kinds: dict[str, type]) -> "pd.DataFrame":
        import pandas as pd

        if self.info["status"] == "done" and (self.path / name).exists():
            return pd.read_parquet(self.path / name)
        return pd.DataFrame(columns=list(kinds)).astype(kinds)

    @cached_property
    def forecast_scores(self) -> "pd.DataFrame":
        """A row for each `signal` and `lead_h`: `count`, `mae`, `rmsd`, `nrmsd` and `bias`.

        It has no rows if the run is not done, or its controllers ask for no forecasts.
        """
        import pandas as pd

        scores = read_scores(self)
        rows = [
            (signal, lead * scores["step_s"] / 3600, *values)
            for signal, own in scores["signals"].items()
            for lead, values in enumerate(zip(*(own[k] for k in ("count", *MEASURES)), strict=True))
        ]
        kinds = {"signal": str, "lead_h": float, "count": int} | dict.fromkeys(MEASURES, float)
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def record_of(run: Run) -> str | list[str]:
    record: str | list[str] = run.info.get("study", {}).get("record", "all")
    return record


def has_buildings(run: Run, folder: Path) -> bool:
    """Whether the run's series in `folder` include some of single buildings."""
    record = record_of(run)
    if record == "all" or folder != run.path:
        return record == "all" or (folder / "buildings").exists()
    return isinstance(record, list) and bool({*record} & {*run.info["signals"]["buildings"]})


def lacks(run: Run) -> str:
    """What the folder does not hold, and the key that brings it back. Empty for a full run."""
    match record_of(run):
        case "all":
            return ""
        case "kpis":
            return (
                "stored no time series (record: kpis); run it with record: district for the "
                "district's, or record: all for the buildings' too"
            )
        case "district":
            return (
                "stored no series of single buildings (record: district); run it with record: all "
                "for those"
            )
        case names:
            return (
                f"stored only some series (record: [{', '.join(names)}]); add others to that "
                "list, or run it with record: all"
            )


def read_scores(run: Run) -> dict[str, Any]:
    path = run.path / SCORES
    if run.info["status"] != "done" or not path.exists():
        return {"signals": {}}
    check_format(scores := read_json(path), path, FORMAT)
    return scores


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not."""
    return Run(Path(folder).resolve())
