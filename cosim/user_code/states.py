"""Pickles a controller's state. A script's classes go in by name, and come back as the script's.

As copies, they would fail `isinstance` and the comparison of enum members after a resume.
"""

import io
import pickle
from collections.abc import Mapping
from typing import Any

import cloudpickle


def dump_state(state: Any, classes: Mapping[str, type]) -> bytes:
    names = {id(kind): name for name, kind in classes.items()}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> str | None:
            return names.get(id(item))

    (Pickler if names else cloudpickle.Pickler)(buffer := io.BytesIO()).dump(state)
    return buffer.getvalue()


def load_state(data: bytes, classes: Mapping[str, type]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> type:
            return classes[name]

    return Unpickler(io.BytesIO(data)).load()
