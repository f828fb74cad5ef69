"""The memory that a site takes: after an earthquake, during its report, and for each channel."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.figures import Figure, compared
from benchmarks.plant import Plant, plant
from benchmarks.versions import versions

SENSORS, MANY_SENSORS, SIZE_G = 7, 37, 0.3
QUIET_S, SHAKING_S, AFTER_S = 60, 32, 60
FILLING_S = 480  # longer than a channel's buffers


class Footprint(NamedTuple):
    peak_mb: float  # of all its processes
    after_mb: float
    heap_mb: float


def through_a_report(running: Plant) -> Footprint:
    """End the earthquake that is under way, and watch until its report is there."""
    running.hurry(AFTER_S, 0)
    peak_mb, deadline_s = 0.0, time.monotonic() + 600
    while running.process.children() or not list(running.site.data.glob("events/*/report.html")):
        assert time.monotonic() < deadline_s, running.site.log
        peak_mb = max(peak_mb, running.family_mb())
        time.sleep(0.05)
    running.rest()
    return Footprint(peak_mb, running.memory_mb(), running.heap_mb())


def _earthquake(sensors: int, **options: Any) -> Footprint:
    with plant(sensors, **options) as running:
        running.hurry(QUIET_S, 0)
        running.hurry(SHAKING_S, SIZE_G)
        return through_a_report(running)


def _filled_mb(sensors: int, **options: Any) -> float:
    """With full buffers, in an earthquake."""
    with plant(sensors, **options) as running:
        running.hurry(FILLING_S, 0)
        running.hurry(SHAKING_S, SIZE_G)
        running.site.wait_for_records(running.step * sensors * 3)
        running.rest()
        return running.memory_mb()


def run() -> Iterator[Figure]:
    for inventory, how in ((False, "`counts_per_g`"), (True, "StationXML")):
        found = [_earthquake(SENSORS, version=each, inventory=inventory) for each in versions()]
        yield compared(
            f"the daemon's memory after an earthquake: {SENSORS} sensors, {how}",
            [f"{each.after_mb:.0f} MB ({each.heap_mb:.0f} in no file)" for each in found],
        )
        yield compared(
            f"all its processes at their peak, while the report is drawn: {how}",
            [f"{each.peak_mb:.0f} MB" for each in found],
        )
    more_mb = [
        _filled_mb(MANY_SENSORS, version=each) - _filled_mb(SENSORS, version=each)
        for each in versions()
    ]
    yield compared(
        "memory for each further channel",
        [f"{each / (3 * (MANY_SENSORS - SENSORS)):.2f} MB" for each in more_mb],
    )
