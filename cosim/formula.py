"""Arithmetic on named values, as study files write it. Nothing else of Python is evaluated."""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from cosim.errors import InputError, suggest

MAX_LENGTH = 1000
MAX_DEPTH = 60

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
    ast.Lt: lambda a, b: 1.0 * (a < b),
    ast.LtE: lambda a, b: 1.0 * (a <= b),
    ast.Gt: lambda a, b: 1.0 * (a > b),
    ast.GtE: lambda a, b: 1.0 * (a >= b),
    ast.Eq: lambda a, b: 1.0 * (a == b),
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": lambda x: np.abs(x),
    "sqrt": lambda x: np.sqrt(x),
    "min": lambda first, *rest: reduce(np.minimum, rest, first),
    "max": lambda first, *rest: reduce(np.maximum, rest, first),
}

Lookup = Callable[[str], Any]
Functions = Mapping[str, Callable[..., Any]]


def evaluate(
    formula: str | float,
    lookup: Lookup,
    functions: Functions | None = None,
    deferred: Functions | None = None,
) -> Any:
    """The value of `formula`. A `deferred` function is handed its argument as a formula."""
    if not isinstance(formula, str):
        return np.float64(formula)
    known = {**_ELEMENTWISE, **(functions or {})}
    later = deferred or {}

    def value(node: ast.expr, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(f"'{formula}' is nested more than {MAX_DEPTH} deep")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return lookup(name)
            case ast.Attribute(value=ast.Name(id=owner), attr=name):
                return lookup(f"{owner}.{name}")
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand, depth))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left, depth), value(right, depth))
            case ast.Compare(left=left, ops=[test], comparators=[right]) if (
                type(test) in _OPERATORS
            ):
                return _OPERATORS[type(test)](value(left, depth), value(right, depth))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name in later:
                    return later[name](*map(ast.unparse, arguments))
                if name not in known:
                    raise InputError(f"no function '{name}'; {suggest(name, [*known, *later])}")
                return known[name](*(value(argument, depth) for argument in arguments))
        raise InputError(
            f"'{ast.unparse(node)}' is not allowed in a formula; use numbers (with a decimal "
            "point), names, + - * / **, comparisons and functions"
        )

    try:
        with np.errstate(all="ignore"):
            return value(parse(formula), 0)
    except (TypeError, OverflowError) as error:
        raise InputError(f"cannot work out '{formula}': {error}") from None


@lru_cache(maxsize=512)
def parse(formula: str) -> ast.expr:
    if len(formula) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH} characters, this one {len(formula)}")
    try:
        return ast.parse(" ".join(formula.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"'{formula}' is neither a number nor a formula") from None
