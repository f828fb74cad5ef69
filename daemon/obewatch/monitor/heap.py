"""Gives freed memory back to the system."""

import ctypes


def trim() -> None:
    """glibc keeps freed memory until it is told to trim. Other C libraries lack the call."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))
