"""What is worked out once for a sparsity pattern: the order of elimination, and the fill."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.arrays import Ints

Indices = NDArray[np.int32]
_LONG_COLUMN = 12  # its products would fill the normal equations
MOST_PRODUCTS = 10_000_000  # of one factorisation; a pattern with more is left to the plain solvers


class Structure(NamedTuple):
    """The arrays of `Structure` in problem.h, in its order."""

    column_start: Indices
    entry_row: Indices
    entry_place: Indices
    row_unknown: Indices
    column_unknown: Indices
    pair_start: Indices
    pair: Indices
    coupling: Indices
    factor_start: Indices
    factor_row: Indices
    factor_column: Indices
    update: Indices

    @property
    def sizes(self) -> tuple[int, ...]:
        columns, rows, entries = map(len, (self.column_unknown, self.row_unknown, self.entry_row))
        unknowns = len(self.factor_start) - 1
        return columns, rows, entries, len(self.coupling), unknowns, len(self.factor_row)


def analyse(shape: tuple[int, int], rows: Ints, columns: Ints, couplings: Ints) -> Structure | None:
    """Entries with a negative row are left out. `couplings` has two columns in each row."""
    height, width = shape
    place = np.flatnonzero(rows >= 0)
    place = place[np.lexsort((rows[place], columns[place]))]
    rows, columns = rows[place], columns[place]
    lengths = np.bincount(columns, minlength=width)
    start = np.append(0, lengths.cumsum())
    kept = lengths > _LONG_COLUMN
    kept[couplings.ravel()] = True
    unknown, size = np.where(kept, height + kept.cumsum() - 1, -1), height + int(kept.sum())

    # An entry meets each earlier one of its column and itself, or else the column's own unknown.
    entry, other, firsts = _pairs(np.where(kept[columns], np.arange(len(rows)), start[columns]))
    other = np.where(kept[columns[entry]], unknown[columns[entry]], rows[other])
    cells = np.hstack([[rows[entry], other], unknown[couplings].T])

    position = _order(cells, size)
    cells = np.sort(position[cells], axis=0)
    if (factor := _fill(cells, size)) is None:
        return None
    below_start, below_row = factor
    below_column = np.arange(size).repeat(np.diff(below_start))

    def place_of(column: Ints, row: Ints) -> Ints:
        below = np.searchsorted(below_column * size + below_row, column * size + row)
        return np.where(row == column, row, size + below)

    places, (later, earlier, _) = place_of(*cells), _pairs(below_start[below_column])
    arrays = (
        start, position[rows], place, position[:height], np.append(position, -1)[unknown],
        firsts[start], places[: len(entry)], np.column_stack([couplings, places[len(entry) :]]),
        size + below_start, *(np.append(range(size), own) for own in (below_row, below_column)),
        place_of(below_row[earlier], below_row[later]),
    )  # fmt: skip
    return Structure(*(np.ascontiguousarray(array, dtype=np.int32) for array in arrays))


def _pairs(first: Ints) -> tuple[Ints, Ints, Ints]:
    """Each entry with those from its `first` up to itself, and where each entry's pairs start."""
    counts = np.arange(len(first)) - first + 1
    starts, entry = np.append(0, counts.cumsum()), np.arange(len(first)).repeat(counts)
    return entry, first[entry] + np.arange(len(entry)) - starts[entry], starts


def _order(cells: Ints, size: int) -> Ints:
    """Each unknown's place in SuperLU's minimum-degree order."""
    if not size:
        return np.zeros(0, dtype=np.int64)
    half = sparse.csc_array((np.ones(cells.shape[1]), tuple(cells)), shape=(size, size))
    matrix: Any = half + half.T
    matrix = sparse.csc_array(matrix + sparse.diags_array(matrix.sum(axis=0) + 1))
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.perm_c, dtype=np.int64)


def _fill(cells: Ints, size: int) -> tuple[Ints, Ints] | None:
    """The factor's pattern below its diagonal. A column hands its rows on to the first one."""
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in np.unique(cells, axis=1).T.tolist():
        below[column].add(row)
    starts, rows, products = [0], list[int](), 0
    for column in range(size):
        own = sorted(below[column] - {column})
        below[column].clear()
        if own:
            below[own[0]].update(own)
        rows += own
        starts.append(len(rows))
        if (products := products + len(own) * (len(own) + 1) // 2) > MOST_PRODUCTS:
            return None
    return np.array(starts), np.array(rows, dtype=np.int64)
