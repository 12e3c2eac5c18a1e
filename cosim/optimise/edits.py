"""Notices what has been edited in a Pyomo model since it was compiled.

This runs before every solve, so it reads Pyomo's slots and not the properties around them, which
would cost as much as the solve. It compares by identity, since `==` would build an expression.
"""

from typing import Any

import pyomo.environ as pyo


class Snapshot:
    """All that a model holds, besides the values of its parameters and variables."""

    def __init__(self, model: Any) -> None:
        self._model = model
        root = model.model() or model  # a block may use the variables of its parents
        blocks = list(root.block_data_objects(active=None))
        parts = [part for block in blocks for part in block.component_objects(descend_into=False)]
        tables = [block._decl for block in blocks]
        tables += [part._data for part in parts if _holds_entries(part)]
        # A dict adds at its end, so its size and its last entry show every addition and removal.
        self._tables = [(table, len(table), _last(table)) for table in tables]
        self._declared = [(block, len(block._decl_order)) for block in blocks]

        def entries(*kinds: Any) -> list[Any]:
            return list(root.component_data_objects(kinds))

        objectives = entries(pyo.Objective)
        switches = [*blocks, *objectives, *root.component_objects(pyo.Suffix)]
        switches += [part for part in parts if part.ctype in (pyo.Constraint, pyo.Objective)]
        constraints = entries(pyo.Constraint)
        switches += [c for c in constraints if not hasattr(c, "_expr")]  # a MatrixConstraint's rows
        self._switches = [(item, item.active) for item in switches]
        self._senses = [(item, item.sense) for item in objectives]
        self._named = [(item, item.arg(0)) for item in objectives + entries(pyo.Expression)]
        self._constraints = [(c, c._active, c._expr) for c in constraints if hasattr(c, "_expr")]
        variables = entries(pyo.Var)
        self._variables = [
            (n, v, v._fixed, v._domain, v._lb, v._ub) for n, v in enumerate(variables)
        ]
        domains = {id(v._domain): v._domain for v in variables}.values()
        self._sets = [(s, s.get_interval()) for s in domains if hasattr(s, "discard")]

    def new_bounds(self, model: Any) -> list[Any] | None:
        """The variables whose bounds are other plain numbers now, or None after any other edit."""
        if model is not self._model or self._structure_differs():
            return None
        edited = [
            (n, v, fixed, domain, lower, upper)
            for n, v, fixed, domain, lower, upper in self._variables
            if v._lb is not lower
            or v._ub is not upper
            or v._fixed is not fixed
            or v._domain is not domain
        ]
        for n, v, fixed, domain, lower, upper in edited:
            if v._fixed is not fixed or v._domain is not domain:
                return None
            if not (_only_a_number(lower, v._lb) and _only_a_number(upper, v._ub)):
                return None
            self._variables[n] = n, v, fixed, domain, v._lb, v._ub
        return [row[1] for row in edited]

    def _structure_differs(self) -> bool:
        for constraint, active, expression in self._constraints:
            if constraint._active is not active or constraint._expr is not expression:
                return True
        for table, size, last in self._tables:
            if len(table) != size or _last(table) is not last:
                return True
        return (
            any(len(block._decl_order) != size for block, size in self._declared)
            or any(item.active is not active for item, active in self._switches)
            or any(item.sense != sense for item, sense in self._senses)
            or any(item.arg(0) is not expression for item, expression in self._named)
            or any(domain.get_interval() != interval for domain, interval in self._sets)
        )


def _holds_entries(part: Any) -> bool:
    """A parameter's entries count only through the expressions that use them."""
    return part.ctype is not pyo.Param and isinstance(getattr(part, "_data", None), dict)


def _last(table: dict[Any, Any]) -> Any:
    return next(reversed(table.values()), None)


def _only_a_number(old: Any, new: Any) -> bool:
    return old is new or not (hasattr(old, "is_constant") or hasattr(new, "is_constant"))
