"""The one way that obewatch compiles a function."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.floating[Any]]

# The packages that hold compiled functions, or constants that those use.
_KERNEL_PACKAGES = ("measures", "criteria", "engine/channel")


@cache
def _source_checksum() -> int:
    package = Path(__file__).parents[1]
    files = [path for name in _KERNEL_PACKAGES for path in sorted((package / name).glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in files))


def compiled_for_records(function: Function) -> Function:
    """For what may run long on a whole record, and so must let other threads run."""
    return compiled(function, nogil=True)


def compiled(function: Function, *, nogil: bool = False) -> Function:
    """Compile on first use, and cache on disk wherever that is possible.

    The only liberty taken with arithmetic is fused multiply-add. Sums are never reordered, which
    is why results do not depend on how the samples were cut into packets.
    """
    # numba would keep a cached function after a change to one that it calls in another file.
    function.__qualname__ += f"_{_source_checksum():08x}"
    options = {"nogil": nogil, "fastmath": {"contract"}, "error_model": "numpy"}
    result: Function
    try:
        result = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        result = numba.njit(**options)(function)
    return result
