"""Works out formulas on recorded series. Buildings are read a part at a time, to bound memory."""

import ast
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from datetime import datetime
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, suggest
from cosim.formula import evaluate, parse
from cosim.results.run_folder import Run, has_buildings, lacks, part_paths, read_json, record_of

Reader = Callable[[str], Floats]
Part = tuple[Reader, tuple[int, int]]  # with its shape, (steps, buildings)
_KEPT_VALUES = 4_000_000
_BY_BUILDING = ("total", "highest", "lowest", "each")


class LeftOut(NamedTuple):
    """The signals that a run had and did not store."""

    district: frozenset[str] = frozenset()
    buildings: frozenset[str] = frozenset()
    fix: str = ""


class UnknownName(InputError):
    def __init__(self, problem: str, name: str = "") -> None:
        super().__init__(problem)
        self.name = name


class Recorded:
    """In a formula, a name is a district series, or a parameter with a value for each building.

    Inside total(), highest(), lowest() and each(), it is a building's series or parameter, or
    else a district series, which is the same for each building.
    """

    def __init__(
        self,
        clock: Clock,
        district: Reader,
        district_names: Sequence[str],
        parts: Callable[[], Iterator[Part]],
        building_names: Sequence[str],
        parameters: Mapping[str, Floats],
        left_out: LeftOut | None = None,
    ) -> None:
        self.clock, self.left_out = clock, left_out or LeftOut()
        self.district_names, self.building_names = district_names, building_names
        self._district, self._parts, self._parameters = district, parts, parameters

    @classmethod
    def open(cls, run: Run, folder: Path | None = None, keep: bool = False) -> Self:
        """The series in the run's folder, or in `folder`. `keep` holds those read in memory."""
        info, count, folder = run.info, len(run.info["buildings"]), folder or run.path
        district = part_paths(folder, "district")
        buildings = part_paths(folder, "buildings") if has_buildings(run, folder) else []
        if not district and record_of(run) != "kpis":
            raise InputError(f"{run.path} has no finished steps")
        start = datetime.fromisoformat(info["start"])
        # Each file's footer is parsed once, and not again for each signal.
        footers = {path: pq.read_metadata(path) for path in district}
        lengths = [footer.num_rows for footer in footers.values()] or [info["steps"]]
        parameters = read_json(run.path / "district.json")["parameters"]

        def column(file: Any, name: str) -> Floats:
            values: Floats = file.read([name], use_threads=False).column(0).to_numpy()
            return values

        def whole(name: str) -> Floats:
            files = (pq.ParquetFile(path, metadata=footer) for path, footer in footers.items())
            return np.concatenate([column(file, name) for file in files])

        def parts() -> Iterator[Part]:
            for number, steps in enumerate(lengths):
                with pq.ParquetFile(buildings[number]) if buildings else nullcontext() as file:
                    yield lambda name: column(file, name).reshape(-1, count), (steps, count)

        district_names = pq.read_schema(district[0]).names[1:] if district else []
        building_names = pq.read_schema(buildings[0]).names[2:] if buildings else []
        had = info.get("signals", {})
        return cls(
            Clock(start, info["step_s"], sum(lengths), info["study"]["time"]["zone"]),
            lru_cache(_KEPT_VALUES // sum(lengths))(whole) if keep else whole,
            district_names,
            parts,
            building_names,
            {name: np.array(values, dtype=float) for name, values in parameters.items()},
            LeftOut(
                frozenset(had.get("district", ())) - set(district_names),
                frozenset(had.get("buildings", ())) - set(building_names),
                lacks(run),
            ),
        )

    def evaluate(self, formula: str) -> Any:
        hours = self.clock.step_s / 3600
        functions = {
            "sum": _sum,
            "hours": lambda x: _sum(x) * hours,
            "mwh": lambda x: _sum(x) * hours / 1000,
            "mean": lambda x: np.nanmean(x),
            "peak": lambda x: np.nanmax(x),
            "least": lambda x: np.nanmin(x),
            "fairness": _fairness,
            "any_day": self._any_day,
        }
        deferred = {
            "total": lambda f: np.concatenate([np.nansum(p, axis=1) for p in self.by_part(f)]),
            "highest": lambda f: np.concatenate([np.nanmax(p, axis=1) for p in self.by_part(f)]),
            "lowest": lambda f: np.concatenate([np.nanmin(p, axis=1) for p in self.by_part(f)]),
            "each": lambda f: sum(np.nansum(p, axis=0) for p in self.by_part(f)) * hours,
        }
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            try:
                return evaluate(formula, self._lookup, functions, deferred)
            except InputError:
                raise
            except ValueError:
                raise InputError(
                    f"'{formula}' mixes series with values for each building; put what concerns "
                    "single buildings inside total()"
                ) from None

    def by_part(self, formula: str) -> Iterator[Floats]:
        """A formula on building signals, as consecutive arrays of (steps, buildings)."""
        first, district = 0, cache(self._district)
        for part, shape in self._parts():
            read, steps = cache(part), slice(first, first + shape[0])

            def lookup(
                name: str, read: Reader = read, steps: slice = steps, shape: Any = shape
            ) -> Floats:
                if name in self.building_names:
                    return read(name)
                shared = name.removeprefix("district.")
                if name in self.left_out.buildings or (
                    shared in self.left_out.district and name not in self._parameters
                ):
                    raise self._not_stored(name)
                if shared in self.district_names and name not in self._parameters:
                    return np.broadcast_to(district(shared)[steps, np.newaxis], shape)
                return self._parameter(name, [*self.building_names, *self.district_names])

            values = evaluate(formula, lookup)
            values = values if np.ndim(values) == 2 else values + np.zeros(shape)
            first += len(values)
            yield values

    def by_building(self, formula: str) -> Floats:
        """A value for each building; NaN where there is none."""
        values = np.asarray(self.evaluate(formula), dtype=float)
        if values.shape != next(self._parts())[1][1:]:
            raise InputError(f"'{formula}' has no value for each building; put it in each()")
        return np.where(np.isfinite(values), values, np.nan)

    def _lookup(self, name: str) -> Floats:
        name = name.removeprefix("district.")
        if name in self.district_names:
            return self._district(name)
        if name in self.left_out.district:
            raise self._not_stored(name)
        if name in self.building_names or name in self.left_out.buildings:
            raise UnknownName(f"'{name}' differs by building; put it in total() or highest()")
        return self._parameter(name, self.district_names)

    def _not_stored(self, name: str) -> InputError:
        return InputError(f"this needs {name}, and the run {self.left_out.fix}")

    def _parameter(self, name: str, others: Sequence[str]) -> Floats:
        if name not in self._parameters:
            hint = suggest(name, [*others, *self._parameters])
            raise UnknownName(f"there is no signal or parameter '{name}'; {hint}", name)
        return self._parameters[name]

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        clock = self.clock
        return pd.date_range(clock.start, periods=clock.steps, freq=f"{clock.step_s}s")

    def _any_day(self, condition: Floats) -> Floats:
        """1 through each local day on which `condition` holds at some time."""
        days = self.times.tz_convert(self.clock.zone).tz_localize(None).to_numpy().astype("M8[D]")
        return np.isin(days, days[condition > 0]).astype(float)


def names_in(formula: str) -> Iterator[tuple[str, bool]]:
    """Each name that a formula reads, and whether it does so for each building."""
    waiting: list[tuple[ast.AST, bool]] = [(parse(formula), False)]
    while waiting:
        node, inside = waiting.pop()
        if isinstance(node, ast.Name | ast.Attribute):
            yield ast.unparse(node), inside
        elif isinstance(node, ast.Call):
            inside = inside or ast.unparse(node.func) in _BY_BUILDING
            waiting += [(argument, inside) for argument in node.args]
        else:
            waiting += [(child, inside) for child in ast.iter_child_nodes(node)]


def _fairness(values: Floats) -> Any:
    """Jain's index: 1 if all are equal, or all 0, and 1/n if one has it all."""
    squares = np.sum(values**2)
    return np.sum(values) ** 2 / (np.size(values) * squares) if squares > 1e-12 else 1.0


def _sum(values: Floats) -> Any:
    """Steps without a result are left out, but no result at all is not zero."""
    return np.nan if np.isnan(values).all() else np.nansum(values)
