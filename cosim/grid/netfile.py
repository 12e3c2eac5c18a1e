"""A pandapower net from a JSON or Excel file, or from pandapower's own collection."""

import json
import random
import re
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError, warn
from cosim.grid.screening import screen_dtype, screen_json, screen_string
from cosim.grid.taps import check_taps
from cosim.inputs.tables.text import read_text

LIMIT_BYTES = 20_000_000
LIMIT_JSON_BYTES = 20_000_000
LIMIT_WITH_PROFILES_BYTES = 100_000_000
MAX_CELLS = 400_000
_RESAVE = "save the net with pandapower.to_json"
_PROFILES = re.compile(r'"profiles"\s*:\s*(?=\{)')
_STRING_OR_BRACE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[{}]')
_PROFILE_TOKENS = 100_000  # SimBench's four tables have about a thousand


def built_in_net(function: str) -> Any:
    import pandapower.networks

    from cosim.grid.newton import quiet

    # Kerber's networks draw their service cables from Python's global generator.
    state = random.getstate()
    random.seed(0)
    try:
        with quiet():
            return getattr(pandapower.networks, function)()
    finally:
        random.setstate(state)


def read_net(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            f"{path}: a pickle can run any code, so it is never loaded; if you trust it, "
            "convert it: pandapower.to_json(pandapower.from_pickle(old), 'net.json')"
        )
    if suffix == ".xls":
        raise InputError(f"{path}: the old Excel format is not read; save it as .xlsx")
    text = None if zipfile.is_zipfile(path) else _without_profiles(path)
    try:
        if text is None:
            _screen_workbook(path)
        elif not isinstance(screen_json(text), dict):
            raise InputError(f"not a pandapower net; {_RESAVE}")
        net = _load(path, text)
        check_taps(net, path.name)
        return net
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); {_RESAVE}"
        ) from None
    except Exception as error:  # pandapower and openpyxl raise many types for a malformed file
        raise InputError(
            f"{path}: pandapower cannot read this as a net ({error!r:.200}); {_RESAVE}"
        ) from error


def _without_profiles(path: Path) -> str:
    """SimBench saves a year of profiles in the net. They are cut out, and never parsed."""
    text = read_text(path, LIMIT_WITH_PROFILES_BYTES)
    if key := _PROFILES.search(text):
        depth = 0
        for token in islice(_STRING_OR_BRACE.finditer(text, key.end()), _PROFILE_TOKENS):
            depth += {"{": 1, "}": -1}.get(text[token.start()], 0)
            if depth == 0:
                if text.find('"', key.end(), token.end()) >= 0:
                    warn(
                        f"{path.name}: the net's profiles are not used; its own loads and "
                        "generators stay at the power in their tables"
                    )
                lines = "\n" * text.count("\n", key.end(), token.end())  # for messages
                text = text[: key.end()] + "{" + lines + "}" + text[token.end() :]
                break
    if len(text) > LIMIT_JSON_BYTES:
        raise InputError(
            f"{path}: too large, the limit is {LIMIT_JSON_BYTES / 1e6:g} MB without profiles; "
            "save a smaller net, without results"
        )
    return text


def _load(path: Path, text: str | None) -> Any:
    import pandapower as pp

    from cosim.grid.newton import quiet

    with quiet():
        net = pp.from_excel(str(path)) if text is None else pp.from_json_string(text, convert=True)
    if not isinstance(net, pp.pandapowerNet) or net.bus.empty:
        raise InputError(f"holds no pandapower net with buses; {_RESAVE}")
    return net


def _screen_workbook(path: Path) -> None:
    import openpyxl

    too_large = InputError(
        f"too large, the limits are {LIMIT_BYTES / 1e6:g} MB unpacked and {MAX_CELLS:,} cells; "
        + _RESAVE
    )
    if path.stat().st_size > LIMIT_BYTES:
        raise too_large
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LIMIT_BYTES:
            raise too_large
        cells = 0
        for member in archive.infolist():
            content = archive.read(member)
            cells += sum(map(content.count, (b"<c ", b"<c>", b"<c/>")))
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise InputError(f"XML entities are not allowed; {_RESAVE}")
        if cells > MAX_CELLS:
            raise too_large
    with path.open("rb") as file:
        cells = 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True):
            sheet.reset_dimensions()
            width, height, dtype_at = 1, 0, None
            for height, row in enumerate(sheet.values, 1):
                # pandas pads a sheet to a rectangle.
                width = max(width, len(row))
                if cells + width * height > MAX_CELLS:
                    raise too_large
                for cell in row:
                    if isinstance(cell, str):
                        screen_string(cell)
                if dtype_at is not None and dtype_at < len(row) and row[dtype_at] is not None:
                    screen_dtype(row[dtype_at])
                elif sheet.title == "dtypes" and "dtype" in row:
                    dtype_at = row.index("dtype")
            cells += width * height
