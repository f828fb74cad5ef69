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

_KERNEL_FILES = (
    "criteria/rules.py",
    "engine/guard.py",
    "engine/layout.py",
    "engine/ring.py",
    "engine/seconds.py",
    "measures/compiled.py",
    "measures/oscillators.py",
    "measures/upsampling.py",
    "records/steim.py",
)


@cache
def _edition() -> int:
    package = Path(__file__).parents[1]
    return zlib.crc32(b"".join((package / name).read_bytes() for name in _KERNEL_FILES))


def compiled_for_records(function: Function) -> Function:
    """For what may run long on a whole record, and so must let other threads run."""
    return compiled(function, nogil=True)


def compiled(function: Function, *, nogil: bool = False) -> Function:
    """Compile on first use, and cache on disk wherever that is possible.

    The only liberty taken with arithmetic is fused multiply-add. Sums are never reordered, which
    is why results do not depend on how the samples were cut into packets.
    """
    # numba would keep a cached function after a change to one that it calls in another file.
    function.__qualname__ += f"_{_edition():08x}"
    options = {"nogil": nogil, "fastmath": {"contract"}, "error_model": "numpy"}
    result: Function
    try:
        result = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        result = numba.njit(**options)(function)
    return result
