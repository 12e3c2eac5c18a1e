"""The checkpoint of an unfinished run."""

import pickle
import zlib
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.errors import InputError
from cosim.results.folder import check_format, replacing

FORMAT = 1
NAME = "checkpoint.bin"


def write_checkpoint(folder: Path, state: dict[str, Any]) -> None:
    """`state` is plain data, except for what users' controllers and forecasters keep."""
    with replacing(folder / NAME) as draft:
        draft.write_bytes(zlib.compress(cloudpickle.dumps({"format": FORMAT, **state}), 1))


def read_checkpoint(folder: Path) -> dict[str, Any] | None:
    path = folder / NAME
    if not path.exists():
        return None
    try:
        state: dict[str, Any] = pickle.loads(zlib.decompress(path.read_bytes()))
    except Exception as error:
        raise InputError(
            f"cannot read {path} ({error}); delete it to resume from the start"
        ) from None
    check_format(state, path, FORMAT)
    return state
