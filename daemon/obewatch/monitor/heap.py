"""Gives freed memory back to the system."""

import ctypes


def trim() -> None:
    """glibc keeps each thread's high-water mark until asked. Other C libraries need no asking."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))
