"""Rings that take memory only for the part of them that is in use."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray


def reserve(length: int, item: np.dtype[Any]) -> NDArray[Any]:
    """Zeros that have their addresses, and are given memory a page at a time as it is written."""
    pages = mmap.mmap(-1, length * item.itemsize, flags=mmap.MAP_PRIVATE)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):  # one huge page would hold all of a channel's rings
        with suppress(OSError):  # a kernel that has no huge pages
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.ndarray(length, item, pages)


def keep_only(ring: NDArray[Any], first: int, stop: int) -> None:
    """Give back each page of a reserved ring that holds none of the items with these numbers."""
    pages, size = ring.base, ring.nbytes
    assert isinstance(pages, mmap.mmap)
    unused_from = stop % len(ring) * ring.strides[0]
    unused_to = unused_from + size - (stop - first) * ring.strides[0]
    for low, high in ((unused_from, unused_to), (0, unused_to - size)):
        low += -low % mmap.PAGESIZE
        high = size if high >= size else high - high % mmap.PAGESIZE
        if low < high:
            pages.madvise(mmap.MADV_DONTNEED, low, high - low)
