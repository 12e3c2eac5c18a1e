"""What is worked out once for a sparsity pattern: the order of elimination, and the fill."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.arrays import Ints

Indices = NDArray[np.int32]
_LONG_COLUMN = 12  # its products would fill the normal equations
MOST_FILL = 20_000_000  # entries of the factor; a pattern with more is left to the plain solvers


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
    update_start: Indices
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
    counts = np.where(kept[columns], 1, np.arange(len(rows)) - start[columns] + 1)
    firsts = np.append(0, counts.cumsum())
    entry = np.arange(len(rows)).repeat(counts)
    other = rows[start[columns[entry]] + np.arange(len(entry)) - firsts[entry]]
    other = np.where(kept[columns[entry]], unknown[columns[entry]], other)
    cells = np.hstack([[rows[entry], other], unknown[couplings].T])

    position = _order(cells, size)
    cells = np.sort(position[cells], axis=0)
    if (factor := _fill(cells, size)) is None:
        return None
    factor_start, factor_row = factor
    factor_column = np.arange(size).repeat(np.diff(factor_start))
    places = np.searchsorted(factor_column * size + factor_row, cells[0] * size + cells[1])
    below = np.flatnonzero(factor_row > factor_column)
    below = below[np.argsort(factor_row[below], kind="stable")]
    arrays = (
        start, position[rows], place, position[:height], np.append(position, -1)[unknown],
        firsts[start], places[: len(entry)], np.column_stack([couplings, places[len(entry) :]]),
        factor_start, factor_row, np.searchsorted(factor_row[below], np.arange(size + 1)),
        np.column_stack([factor_column[below], below]),
    )  # fmt: skip
    return Structure(*(np.ascontiguousarray(array, dtype=np.int32) for array in arrays))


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
    """The factor's pattern. Each column hands its rows on to the first of them."""
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in np.unique(cells, axis=1).T.tolist():
        below[column].add(row)
    starts, rows = [0], list[int]()
    for column in range(size):
        own = sorted(below[column] - {column})
        below[column].clear()
        if own:
            below[own[0]].update(own)
        rows += [column, *own]
        starts.append(len(rows))
        if len(rows) > MOST_FILL:
            return None
    return np.array(starts), np.array(rows, dtype=np.int64)
