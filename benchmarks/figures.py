"""What a benchmark reports."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    beside: str = ""
    result: str = ""
    release: str = ""  # the same figure for the last release

    def row(self) -> str:
        """A row of the table in docs/performance.md."""
        return f"| {self.name} | {self.measured} | {self.release} | {self.beside} | {self.result} |"


def compared(name: str, values: Sequence[str], beside: str = "", result: str = "") -> Figure:
    """A figure from one value for each of `versions()`."""
    return Figure(name, values[0], beside, result, values[1] if values[1:] else "not measured")


def best_s(work: Callable[[], object], runs: int = 5) -> float:
    """The least CPU time of a few runs, after one to warm up."""
    times_s = []
    for _ in range(runs + 1):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s[1:])
