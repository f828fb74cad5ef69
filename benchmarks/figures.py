"""What a benchmark reports."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    beside: str = ""
    result: str = ""


def best_s(work: Callable[[], object], runs: int = 5) -> float:
    """The least CPU time of a few runs, after one to warm up."""
    times_s = []
    for _ in range(runs + 1):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s[1:])
