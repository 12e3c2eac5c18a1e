"""The compiled solver, for the widest vectors that this processor has."""

import ctypes
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Floats, Ints
from cosim.errors import InputError
from cosim.optimise.batch.structure import Structure

_BUILT = Path(__file__).parent / "built"
# Widest first: the lanes, and NumPy's name for what the processor needs.
_SETS = {
    "avx512": (8, "AVX512_SKX"),
    "avx2": (4, "AVX2"),
    "sse2": (2, "SSE2"),
    "neon": (2, "ASIMD"),
    "scalar": (1, ""),
}
_THREAD_WORK = 20_000  # variables of a batch, below which a second thread costs more than it saves
_memory = threading.local()


class _Structure(ctypes.Structure):
    _fields_ = (("sizes", ctypes.c_int64 * 6), ("arrays", ctypes.c_void_p * len(Structure._fields)))


class _Batch(ctypes.Structure):
    _fields_ = (
        ("fields", ctypes.c_int64 * 20),  # an address and a stride each
        ("order", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        ("next", ctypes.c_int64),
        ("x", ctypes.c_void_p),
        ("y", ctypes.c_void_p),
        ("iterations", ctypes.c_void_p),
        ("start_gap", ctypes.c_double),
        ("tolerance", ctypes.c_double),
    )


def instruction_sets() -> list[str]:
    """Those that were built and that this processor has, widest first."""
    has = import_module("numpy._core._multiarray_umath").__cpu_features__
    built = {path.stem for path in _BUILT.glob("*")}
    return [
        name for name, (_, needs) in _SETS.items() if name in built and has.get(needs, not needs)
    ]


@cache
def _load(name: str) -> Any:
    if name not in (known := instruction_sets()):
        raise InputError(
            f"COSIM_INSTRUCTIONS is '{name}'; choose from {', '.join(known)}"
            if known
            else f"{_BUILT} holds no solver; install the package to compile it"
        )
    library = ctypes.CDLL(str(next(_BUILT.glob(f"{name}.*"))))
    library.memory_bytes.restype, library.solve.restype = ctypes.c_int64, None
    return library


@cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """By process, since a forked one has none of its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="cosim-solver")


class Kernel:
    """One pattern in the libraries. One or two problems take two lanes, which is quickest."""

    def __init__(self, structure: Structure) -> None:
        self.name = os.environ.get("COSIM_INSTRUCTIONS") or [*instruction_sets(), "scalar"][0]
        self._wide, self._arrays = _load(self.name), structure
        self._narrow = _load("sse2") if _SETS[self.name][0] > 2 else self._wide
        self._structure = _Structure(structure.sizes, tuple(own.ctypes.data for own in structure))

    def solve(
        self,
        fields: list[Floats | None],
        order: Ints,
        results: tuple[Floats, Floats, NDArray[np.int32]],
        start_gap: float,
        tolerance: float,
        threads: int,
    ) -> None:
        """`fields` are those of `Batch` in problem.h, with contiguous rows. One row serves all."""
        places = [
            (0, 0) if f is None else (f.ctypes.data, f.shape[1] * (len(f) > 1)) for f in fields
        ]
        batch = _Batch(
            sum(places, ()), order.ctypes.data, len(order), 0, *(r.ctypes.data for r in results),
            start_gap, tolerance,
        )  # fmt: skip
        library = self._wide if len(order) > 2 else self._narrow
        vectors = -(-len(order) // _SETS[self.name][0])
        threads = min(threads, vectors, len(order) * results[0].shape[1] // _THREAD_WORK + 1)
        pool = _helpers(os.getpid())
        others = [
            pool.submit(self._run, library, batch, fields, order, results)
            for _ in range(threads - 1)
        ]
        self._run(library, batch)
        for other in others:
            if not other.cancel():
                other.result()

    def _run(self, library: Any, batch: _Batch, *in_use: Any) -> None:
        """`in_use` keeps the arrays alive, should an interrupt end the caller first."""
        size = library.memory_bytes(structure := ctypes.byref(self._structure))
        if len(getattr(_memory, "bytes", ())) < size:
            _memory.bytes = np.empty(size, dtype=np.uint8)
        library.solve(structure, ctypes.byref(batch), ctypes.c_void_p(_memory.bytes.ctypes.data))
