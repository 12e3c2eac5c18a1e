"""Sets a Pyomo model's mutable parameters from numbers, arrays, mappings and pandas objects."""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping, ValuesView
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from cosim.arrays import Floats
from cosim.errors import suggest


class Rows(NamedTuple):
    """A parameter's values with a row a building, and a column for each of these entries."""

    entries: list[Any]
    values: Floats


@contextmanager
def one_row(rows: Mapping[str, Rows], n: int) -> Iterator[None]:
    """The model holds row `n` meanwhile."""
    before = [(entry, entry._value) for own in rows.values() for entry in own.entries]
    try:
        for own in rows.values():
            for entry, number in zip(own.entries, own.values[n].tolist(), strict=True):
                entry.set_value(number)
        yield
    finally:
        for entry, value in before:
            entry._value = value


class Parameters:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._all = {item.name: item for item in model.component_objects(pyo.Param) if item.mutable}
        domains = {name: item.domain for name, item in self._all.items()}
        self._any_number = {name: s for name, s in domains.items() if s.name in ("Any", "Reals")}
        self._entries: dict[str, list[Any]] = {}

    def rows(self, given: Mapping[str, Any]) -> dict[str, Rows]:
        """Those with a row a building. An array that fits its parameter as a whole has no rows."""
        arrays = {
            name: _numbers(name, values)
            for name, values in given.items()
            if name in self._all and (isinstance(values, list | tuple) or hasattr(values, "shape"))
        }
        found = {
            name: self._rows(name, given[name], numbers)
            for name, numbers in arrays.items()
            if numbers.size not in (0, 1, *self._sizes(name)) and self._may_be_rows(name, numbers)
        }
        counts = {name: len(own.values) for name, own in found.items()}
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise ValueError(f"the parameters need the same number of rows, but {listed}")
        labels = {n: list(given[n].index) for n in found if hasattr(given[n], "iloc")}
        for (name, own), (other, others) in itertools.pairwise(labels.items()):
            if own != others and set(own) == set(others):
                raise ValueError(
                    f"{name} and {other} list the same rows in different orders; rows go by their "
                    "position, so reindex one like the other"
                )
        for name, numbers in arrays.items() if found else ():
            if name in found or numbers.ndim < 2 or len(numbers) not in counts.values():
                continue
            if numbers.size == len(numbers) or self._may_be_rows(name, numbers):
                raise ValueError(
                    f"{name} has the shape {numbers.shape}, which may be a row a building or the "
                    "whole parameter; give a flat array for all, or each building all its entries"
                )
        return found

    def _sizes(self, name: str) -> tuple[int, int]:
        """The number of entries that have a value, and of all."""
        index = (parameter := self._all[name]).index_set()
        return len(parameter), len(index if index.isfinite() else parameter)

    def _may_be_rows(self, name: str, numbers: Floats) -> bool:
        has_axes = numbers.ndim > self._all[name].is_indexed()
        return has_axes and numbers[0].size in self._sizes(name)

    def _rows(self, name: str, given: Any, numbers: Floats) -> Rows:
        parameter = self._all[name]
        entries = self._match(name, given.iloc[0] if hasattr(given, "columns") else numbers[0])[0]
        if hasattr(given, "columns"):  # its labels may have given the entries another order
            own = self._match(name, dict.fromkeys(parameter.keys(), 0.0))[0]
            column = {id(entry): n for n, entry in enumerate(entries)}
            entries, numbers = own, numbers[:, [column[id(entry)] for entry in own]]
        rows = Rows(entries, numbers.reshape(len(numbers), -1))
        if parameter._validate:
            for n in range(len(numbers)):
                with one_row({name: rows}, n):
                    pass
        elif (domain := parameter.domain) is not self._any_number.get(name):
            distinct = np.unique(numbers[~np.isnan(numbers)])  # NaN fails its own row
            is_range = len(distinct) and domain.name != "Any" and domain.get_interval()[2] == 0
            for number in (distinct[[0, -1]] if is_range else distinct).tolist():
                if number not in domain:
                    row = np.isclose(rows.values, number, 0, 0, True).any(axis=1).argmax()
                    raise ValueError(f"{name} is {number} in row {row}, which is not in {domain}")
        return rows

    def set(self, given: Mapping[str, Any]) -> None:
        """A wrong name, shape or type leaves every parameter as it was."""
        matched = [(name, *self._match(name, values)) for name, values in given.items()]
        for name, entries, numbers in matched:
            parameter = self._all[name]
            if parameter._validate or parameter.domain is not self._any_number.get(name):
                for entry, number in zip(entries, numbers, strict=True):
                    entry.set_value(number)
            else:  # Pyomo's checked setter would cost as much as the solve
                for entry, number in zip(entries, numbers, strict=True):
                    entry._value = number

    def _match(self, name: str, values: Any) -> tuple[list[Any], list[float]]:
        if (parameter := self._all.get(name)) is None:
            raise ValueError(f"the model has no mutable parameter '{name}'; {self._hint(name)}")
        if (labelled := _by_label(parameter, values)) is not None:
            if unknown := [key for key in labelled if key not in parameter.index_set()]:
                raise ValueError(f"{name} has no index {unknown[0]!r}")
            numbers = _numbers(name, list(labelled.values()))
            if numbers.size != len(labelled):
                raise ValueError(f"{name} needs one number for each index")
            return [parameter[key] for key in labelled], numbers.ravel().tolist()
        numbers, entries = _numbers(name, values), self._entries.get(name)
        if not entries or len(entries) != len(parameter):
            entries = self._entries[name] = list(parameter.values())
        index = parameter.index_set()
        if not entries or numbers.size not in (1, len(entries)):
            # Pyomo makes an entry without a value only when it is first used.
            if not (index.isfinite() and numbers.size in (1, len(index))):
                size = len(index) if index.isfinite() else len(entries)
                shape = f"(buildings, {size})" if parameter.is_indexed() else "(buildings,)"
                raise ValueError(
                    f"{name} has {size} entries, but got {numbers.size} values; a row a building "
                    f"has the shape {shape}"
                )
            entries = [parameter[key] for key in index]
        if numbers.size == 1:
            return entries, [numbers.item()] * len(entries)
        if numbers.ndim > 1 or not index.isordered():
            _check_order(name, [entry.index() for entry in entries], numbers, index.isordered())
        return entries, numbers.ravel().tolist()

    def _hint(self, name: str) -> str:
        kind = getattr(self._model.component(name), "ctype", None)
        if kind is pyo.Param:
            return "declare it with mutable=True"
        if kind is pyo.Var:
            return "it is a variable, so give it a value with fix() before the solve"
        return suggest(name, self._all)


def _by_label(parameter: Any, values: Any) -> Mapping[Any, Any] | None:
    """A mapping, or a Series or DataFrame whose labels are those of the parameter's index."""
    if isinstance(values, Mapping):
        return values
    if not (hasattr(values, "iloc") and parameter.index_set().isfinite()):
        return None
    readings = [list(values.index)]
    if values.ndim == 2:
        cells = list(itertools.product(values.index, values.columns))
        readings = [cells, [cell[::-1] for cell in cells], *readings, list(values.columns)]
    index = set(parameter.index_set())
    for labels in readings:
        if len(labels) == values.size == len(index) and set(labels) == index:
            return dict(zip(labels, values.to_numpy().ravel(), strict=True))
    return None


def _numbers(name: str, values: Any) -> Floats:
    if type(values) is np.ndarray and values.dtype == float:
        return values
    if isinstance(values, Iterator | ValuesView):
        values = list(values)
    try:
        found = np.asarray(values)
        if found.dtype == object:
            found = np.array([_number(item) for item in found.flat]).reshape(found.shape)
    except (TypeError, ValueError):
        found = np.asarray(None)
    if found.dtype.kind not in "biuf" or np.ma.is_masked(values):
        raise ValueError(
            f"{name} needs a number, an array of numbers or a mapping from its index to numbers, "
            f"but got {values!r:.60}"
        )
    return found.astype(float, copy=False)


def _number(item: Any) -> float:
    if isinstance(item, str | bytes):
        raise TypeError
    return float(pyo.value(item) if hasattr(item, "is_constant") else item)


def _check_order(name: str, keys: list[Any], numbers: Floats, ordered: bool) -> None:
    if not (ordered or (all(type(key) is int for key in keys) and keys == sorted(keys))):
        raise ValueError(
            f"the index of {name} has no order; give a mapping from the index to numbers, or "
            "declare the set with ordered=True"
        )
    if not isinstance(keys[0], tuple):
        return
    shape = tuple(len(set(axis)) for axis in zip(*keys, strict=False))
    # Joining or splitting neighbouring axes keeps the order; swapping them does not.
    ours, theirs = (
        set(itertools.accumulate(s, operator.mul)) - {1} for s in (shape, numbers.shape)
    )
    if math.prod(shape) == len(keys) and not (ours <= theirs or theirs <= ours):
        raise ValueError(
            f"the index of {name} has the shape {shape}, but the array has {numbers.shape}; "
            "put its axes in the order of the index"
        )
