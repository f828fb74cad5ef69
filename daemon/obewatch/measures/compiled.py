"""The one way that obewatch compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from obewatch.measures.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.floating[Any]]


def compiled_for_records(function: Function) -> Function:
    """For what may run long on a whole record, and so must let other threads run."""
    return compiled(function, nogil=True)


def compiled(function: Function, *, nogil: bool = False) -> Function:
    """Compile on first use, and cache on disk. The function's file must be in the cache's SOURCES.

    The only liberty taken with arithmetic is fused multiply-add. Sums are never reordered, which
    is why results do not depend on how the samples were cut into packets.
    """
    options = {"nogil": nogil, "fastmath": {"contract"}, "error_model": "numpy"}
    kernel = numba.njit(no_cfunc_wrapper=True, **options)(function)
    kernel._cache = KernelCache(function)
    return cast(Function, kernel)
