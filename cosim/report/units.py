"""Units, read from the end of a name."""

import ast

_SUFFIXES = {
    "_kg_s": "kg/s", "_m_s": "m/s", "_w_m2": "W/m²", "_eur_mwh": "EUR/MWh", "_eur_kwh": "EUR/kWh",
    "_kg_kwh": "kg/kWh",
    "_kw": "kW", "_mw": "MW", "_w": "W", "_kwh": "kWh", "_mwh": "MWh", "_kvar": "kvar",
    "_kva": "kVA", "_bar": "bar", "_c": "°C", "_k": "K", "_pu": "pu", "_pct": "%", "_h": "h",
    "_s": "s", "_m3": "m³", "_m": "m", "_kg": "kg", "_t": "t", "_eur": "EUR", "_kh": "Kh",
}  # fmt: skip
_KEEP_UNIT = {"abs", "min", "max", "total", "highest", "lowest", "mean", "peak", "least"}


def unit_of(name: str) -> str:
    return next((unit for suffix, unit in _SUFFIXES.items() if name.endswith(suffix)), "")


def formula_unit(formula: str) -> str:
    """Empty unless certain: a factor, for one, may be a conversion."""
    try:
        return _unit(ast.parse(" ".join(formula.split()), mode="eval").body)
    except SyntaxError:
        return ""


def _unit(node: ast.expr) -> str:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return unit_of(name)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _unit(operand)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _common([left, right])
        case ast.BinOp(kept, ast.Mult(), ast.Compare()) | ast.BinOp(
            ast.Compare(), ast.Mult(), kept
        ):
            return _unit(kept)
        case ast.Call(ast.Name(id=name), arguments) if name in _KEEP_UNIT:
            return _common(arguments)
    return ""


def _common(nodes: list[ast.expr]) -> str:
    units = {_unit(node) for node in nodes if not isinstance(node, ast.Constant)}
    return units.pop() if len(units) == 1 else ""
