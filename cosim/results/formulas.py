"""Works out formulas on recorded series. Buildings are read a part at a time, to bound memory."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from cosim.arrays import Floats
from cosim.clock import Clock
from cosim.errors import InputError, suggest
from cosim.formula import evaluate
from cosim.results.run_folder import Run, part_paths, read_json

Reader = Callable[[str], Floats]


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
        parts: Callable[[], Iterator[Reader]],
        building_names: Sequence[str],
        parameters: Mapping[str, Floats],
    ) -> None:
        self.clock = clock
        self.district_names, self.building_names = district_names, building_names
        self._district, self._parts, self._parameters = district, parts, parameters

    @classmethod
    def open(cls, run: Run) -> Self:
        info, count = run.info, len(run.info["buildings"])
        district, buildings = part_paths(run.path, "district"), part_paths(run.path, "buildings")
        if not district:
            raise InputError(f"{run.path} has no finished steps")
        start = datetime.fromisoformat(info["start"])
        steps = sum(pq.read_metadata(path).num_rows for path in district)
        parameters = read_json(run.path / "district.json")["parameters"]

        def column(file: Any, name: str) -> Floats:
            values: Floats = file.read([name], use_threads=False).column(0).to_numpy()
            return values

        def whole(name: str) -> Floats:
            return np.concatenate([column(pq.ParquetFile(path), name) for path in district])

        def parts() -> Iterator[Reader]:
            for path in buildings:
                with pq.ParquetFile(path) as file:
                    yield lambda name: column(file, name).reshape(-1, count)

        return cls(
            Clock(start, info["step_s"], steps, info["study"]["time"]["zone"]),
            whole,
            pq.read_schema(district[0]).names[1:],
            parts,
            pq.read_schema(buildings[0]).names[2:],
            {name: np.array(values, dtype=float) for name, values in parameters.items()},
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
        for part in self._parts():
            read = cache(part)

            def lookup(name: str, read: Reader = read, first: int = first) -> Floats:
                if name in self.building_names:
                    return read(name)
                shared = name.removeprefix("district.")
                if shared in self.district_names and name not in self._parameters:
                    net_kw = read("net_kw")
                    column = district(shared)[first : first + len(net_kw), np.newaxis]
                    return np.broadcast_to(column, net_kw.shape)
                return self._parameter(name, [*self.building_names, *self.district_names])

            values = evaluate(formula, lookup)
            values = values if np.ndim(values) == 2 else values + 0 * read("net_kw")
            first += len(values)
            yield values

    def by_building(self, formula: str) -> Floats:
        """A value for each building; NaN where there is none."""
        values = np.asarray(self.evaluate(formula), dtype=float)
        if values.shape != next(self.by_part("net_kw")).shape[1:]:
            raise InputError(f"'{formula}' has no value for each building; put it in each()")
        return np.where(np.isfinite(values), values, np.nan)

    def _lookup(self, name: str) -> Floats:
        name = name.removeprefix("district.")
        if name in self.district_names:
            return self._district(name)
        if name in self.building_names:
            raise UnknownName(f"'{name}' differs by building; put it in total() or highest()")
        return self._parameter(name, self.district_names)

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


def _fairness(values: Floats) -> Any:
    """Jain's index: 1 if all are equal, or all 0, and 1/n if one has it all."""
    squares = np.sum(values**2)
    return np.sum(values) ** 2 / (np.size(values) * squares) if squares > 1e-12 else 1.0


def _sum(values: Floats) -> Any:
    """Steps without a result are left out, but no result at all is not zero."""
    return np.nan if np.isnan(values).all() else np.nansum(values)
