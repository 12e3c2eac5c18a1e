"""The array type, the constant and the numba settings that the controllers share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
WATER_KJ_KGK = 4.186
_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    try:
        return cast(_F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the home can be written to
        return cast(_F, numba.njit(error_model="numpy")(function))
