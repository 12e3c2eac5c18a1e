"""The stored form of a run's state, as a checkpoint and a live database hold it."""

import pickle
import random
import zlib
from typing import Any

import cloudpickle
import numpy as np

from cosim.results.run_folder import CHECKPOINT, check_format

FORMAT = 2  # format 1 has the class paths and keys that moved.toml lists
NAME = CHECKPOINT


def pack_state(state: dict[str, Any]) -> bytes:
    """`state` is plain data, except for what controllers and forecasters keep."""
    generators = {"random": random.getstate(), "numpy_random": np.random.get_state()}
    return zlib.compress(cloudpickle.dumps({"format": FORMAT} | state | generators), 1)


def unpack_state(packed: bytes, source: object) -> dict[str, Any]:
    """Also puts the global random generators back. Raises `InputError` for a newer format."""
    state: dict[str, Any] = {"format": 1} | pickle.loads(zlib.decompress(packed))
    check_format(state, source, FORMAT)
    random.setstate(state["random"])
    np.random.set_state(state["numpy_random"])
    return state
