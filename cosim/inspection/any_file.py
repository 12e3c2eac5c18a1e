"""Tells what kind of input a file is, and inspects it as that."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.errors import InputError, gathered_warnings
from cosim.inputs.gis.files import gis_format
from cosim.inputs.times.time_column import NoTimeColumn
from cosim.inspection.charges import inspect_charges
from cosim.inspection.findings import Inspection
from cosim.inspection.gis import inspect_gis
from cosim.inspection.hot_water import inspect_dhwcalc, is_dhwcalc
from cosim.inspection.nets import inspect_net, is_net
from cosim.inspection.tables import inspect_table, names_its_kind
from cosim.inspection.time_series import inspect_series
from cosim.inspection.weather import inspect_weather


def inspect_file(path: Path, keys: Mapping[str, Any]) -> Inspection:
    """`keys` are those that would stand beside `file` in a study."""
    with gathered_warnings() as warnings:
        try:
            found = _by_kind(path, keys)
        except InputError as error:  # its advice names the keys of a study
            raise InputError(*(text.replace("`--set.", "`") for text in error.problems)) from None
        except ValidationError as error:
            raise InputError(
                *(f"--set {'.'.join(map(str, e['loc'][:1]))}: {e['msg']}" for e in error.errors())
            ) from None
    found.doubts += [text for text in warnings if "`" not in text]  # the keys settle the others
    return found


def _by_kind(path: Path, keys: Mapping[str, Any]) -> Inspection:
    if gis_format(path):
        return inspect_gis(path, keys)
    if is_net(path):
        return inspect_net(path)
    if keys.get("kind") == "charges":
        return inspect_charges(path, keys)
    if keys.get("kind") == "dhwcalc" or is_dhwcalc(path):
        return inspect_dhwcalc(path, keys)
    try:
        return inspect_weather(path, keys) or inspect_series(path, keys)
    except InputError as error:
        if keys or not (isinstance(error, NoTimeColumn) or names_its_kind(path)):
            raise
    return inspect_table(path)
