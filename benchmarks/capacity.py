"""Many channels on one core, and how cost grows with their number."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.plant import plant

SIZE_G, SECONDS = 0.3, 30


class Load(NamedTuple):
    share: float  # of the core
    behind_s: float
    memory_mb: float


def _load(sensors: int) -> Load:
    with plant(sensors, one_core=True) as running:
        running.hurry(5, 0)
        running.hurry(60, SIZE_G)
        running.rest()
        began_s, began_cpu_s = time.perf_counter(), running.cpu_s()
        running.pace(SECONDS, SIZE_G)
        share = (running.cpu_s() - began_cpu_s) / (time.perf_counter() - began_s)
        behind_s = time.perf_counter() - began_s - SECONDS
        taken = running.site.metric("records_total", outcome="accepted")
        behind_s += running.step - taken / (3 * sensors)
        assert running.site.metric("event_open") == 1
        return Load(share, behind_s, running.memory_mb())


def run() -> Iterator[Figure]:
    loads = {3 * sensors: _load(sensors) for sensors in (100, 334, 1000)}
    for channels, load in loads.items():
        yield Figure(
            f"{channels} channels shaking, 1 s packets, on one core",
            f"{load.share:.0%} of the core, {load.memory_mb:.0f} MB",
            result="real time" if load.behind_s < 1 else f"{load.behind_s:.0f} s behind",
        )
    few, many = loads[300], loads[3000]
    growth = (
        f"{many.share / few.share:.1f}× the CPU, {many.memory_mb / few.memory_mb:.1f}× the memory"
    )
    yield Figure("ten times the channels", "3000", "300", growth)
