"""Fits the heat pump's two polynomials to a table of operating points."""

import numpy as np

from cosim.errors import InputError
from cosim.inputs.tables.table import Table

COLUMNS = ("source_c", "outlet_c", "speed", "heat_kw", "power_kw")
_WORST_MISS = 0.2  # of the largest value; beyond that, a row is likelier a typo than physics


def fit(table: Table) -> dict[str, float]:
    source_c, outlet_c, speed, heat_kw, power_kw = map(table.numbers, COLUMNS)
    for wrong, rule in (
        ((speed <= 0) | (speed > 1), "speed must be a share of full speed, above 0 and up to 1"),
        ((power_kw <= 0) | (heat_kw < power_kw), "power_kw must be above 0 and at most heat_kw"),
    ):
        if wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()))}: {rule}")
    terms = np.ones((len(table), 1))
    for factor in (source_c, outlet_c, speed):
        terms = np.hstack([terms, terms * factor[:, np.newaxis]])
    if np.linalg.matrix_rank(terms) < terms.shape[1]:
        raise InputError(
            f"{table.path}: these points cannot fix eight coefficients; give at least two values "
            "each of source_c, outlet_c and speed, in all eight combinations"
        )
    fitted: dict[str, float] = {}
    for name, values in (("heat", heat_kw), ("power", power_kw)):
        coefficients = np.linalg.lstsq(terms, values)[0]
        misses = np.abs(terms @ coefficients - values)
        if misses.max() > _WORST_MISS * values.max():
            row = int(misses.argmax())
            raise InputError(
                f"{table.place(row)}: {name}_kw is {values[row]:g}, which the best fit misses by "
                f"{misses[row]:.3g} kW; check that row, or keep to the range that is in use"
            )
        fitted |= {f"{name}_{n}": value for n, value in enumerate(coefficients.tolist())}
    return fitted
