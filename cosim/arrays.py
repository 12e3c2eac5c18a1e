"""Array types, and a typed face for numba's compiler."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Compile with numba on first use, and keep the machine code on disk where that is possible."""
    import numba

    try:
        return cast(_F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the home can be written to
        return cast(_F, numba.njit(error_model="numpy")(function))
