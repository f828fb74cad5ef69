"""What sites of several sizes need, with every channel shaking and the daemon held to one core."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.footprint import through_a_report
from benchmarks.plant import Plant, plant

SIZE_G, SECONDS = 0.3, 10
SITES, LARGEST = (6, 30, 300), 1000  # sensors


class Load(NamedTuple):
    share: float  # of the core
    behind_s: float
    memory_mb: float

    def figure(self, sensors: int, more: str = "") -> Figure:
        return Figure(
            f"{sensors} sensors shaking, on one core",
            f"{self.share:.1%} of the core, {self.memory_mb:.0f} MB{more}",
            result="real time" if self.behind_s < 1 else f"{self.behind_s:.0f} s behind",
        )


def _load(running: Plant) -> Load:
    running.hurry(5, 0)
    running.hurry(60, SIZE_G)
    running.rest()
    began_s, began_cpu_s = time.perf_counter(), running.cpu_s()
    running.pace(SECONDS, SIZE_G)
    share = (running.cpu_s() - began_cpu_s) / (time.perf_counter() - began_s)
    behind_s = time.perf_counter() - began_s - SECONDS
    taken = running.site.metric("records_total", outcome="accepted")
    behind_s += running.step - taken / (3 * running.sensors)
    assert running.site.metric("event_open") == 1
    return Load(share, behind_s, running.memory_mb())


def run() -> Iterator[Figure]:
    for sensors in SITES:
        with plant(sensors, one_core=True) as running:
            load, began_s = _load(running), time.perf_counter()
            peak_mb = through_a_report(running).peak_mb
            took_s = time.perf_counter() - began_s
        yield load.figure(sensors, f"; {peak_mb:.0f} MB with the report, which took {took_s:.0f} s")


def largest() -> Iterator[Figure]:
    with plant(LARGEST, one_core=True) as running:
        yield _load(running).figure(LARGEST)
