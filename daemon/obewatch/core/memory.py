"""What Linux says of memory, and how to hand some back. Other systems are left as they are."""

import ctypes
import math
import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For control groups of version 2 and 1: the limit, the use, and the prefix of figures in total.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
# A mapping of the compiler's library that cannot be written, and how much of it has been.
_COMPILER_MAPPING = re.compile(
    rb"^(\w+)-(\w+) r-.p .*/libllvmlite\.so\n"
    rb"(?:.*\n)*?Anonymous: +(\d+) kB\n(?:.*\n)*?Swap: +(\d+)",
    re.MULTILINE,
)


def available_mb() -> float:
    """What can still be taken, on this machine and under any limit on the service or container."""
    with suppress(OSError, KeyError, ValueError):
        return min([_figures(_PROC / "meminfo")["MemAvailable"] * 1024, *_group_room()]) / 1e6
    return math.inf


def _group_room() -> Iterator[int]:
    for line in (_PROC / "self/cgroup").read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        limit, used, total = _GROUP_FILES[controller]
        own = Path(name.lstrip("/"))
        for folder in (_GROUPS / controller / group for group in (own, *own.parents)):
            with suppress(OSError, KeyError, ValueError):  # it has no limit
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                held = _figures(folder / "memory.stat")
                yield room + held[f"{total}inactive_file"] + held[f"{total}active_file"]


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"(\w+):? +(\d+)", path.read_text())}


def give_way_first() -> None:
    """If the system must kill a process for memory, let it be this one."""
    with suppress(OSError):
        (_PROC / "self/oom_score_adj").write_text("1000")


def trim_heap() -> None:
    """glibc keeps freed memory until it is told to trim. Other C libraries lack the call."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))


def release_unused() -> None:
    """Hand back freed memory, and the pages of LLVM that loaded the kernels.

    Those pages are the same as in the library's file, and are read from it again if they are used.
    Finding them holds the interpreter for milliseconds, so do not call this while packets flow.
    """
    trim_heap()
    libc = ctypes.CDLL(None)
    with suppress(OSError):
        for *span, changed_kb, swapped_kb in _COMPILER_MAPPING.findall(
            (_PROC / "self/smaps").read_bytes()
        ):
            start, stop = (int(address, 16) for address in span)
            if changed_kb == swapped_kb == b"0":  # or the loader's changes to it would be lost
                size = ctypes.c_size_t(stop - start)
                libc.madvise(ctypes.c_void_p(start), size, mmap.MADV_DONTNEED)
