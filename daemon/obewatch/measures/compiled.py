"""The one way that obewatch compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.floating[Any]]


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk wherever that is possible.

    The only liberty taken with arithmetic is fused multiply-add. Sums are never reordered, which
    is why results do not depend on how the samples were cut into packets.
    """
    options = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    result: Function
    try:
        result = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        result = numba.njit(**options)(function)
    return result
