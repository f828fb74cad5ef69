"""Memory over a day of data with a hundred events, and over a record ten times as long."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure, best_s
from benchmarks.load import COUNTS_PER_G, RATE_HZ
from benchmarks.plant import plant
from obewatch.core.calibration import Epoch
from obewatch.core.packet import Packet
from obewatch.engine.analysis import analyze
from obewatch.groundmotion.simulation import simulate
from tests.support.needs import wait_for

SENSORS, EVENTS, DAY_S, SHAKING_S = 6, 100, 86_400, 16


def over_a_day() -> Iterator[Figure]:
    sizes_mb = []
    with plant(SENSORS, storage={"journal_max_mb": 64, "min_free_mb": 0}) as running:
        for number in range(1, EVENTS + 1):
            running.hurry(400, 0)
            running.hurry(SHAKING_S, 0.3 if number % 2 else 0.03)
            running.hurry(DAY_S // EVENTS - 400 - SHAKING_S, 0)
            folders = running.site.data.glob
            wait_for(lambda: len(list(folders("events/*/manifest.json"))) == number)  # noqa: B023
            if number in (1, EVENTS):
                running.rest()
            sizes_mb.append(running.memory_mb())
        assert running.site.metric("records_total", outcome="accepted") == DAY_S * SENSORS * 3
    first, last = sizes_mb[0], sizes_mb[-1]
    yield Figure(
        "memory after 24 h of 18 channels with 100 events",
        f"{last:.0f} MB (at most {max(sizes_mb):.0f})",
        f"after the first event: {first:.0f} MB",
        f"{last / first - 1:+.1%}",
    )


def _analysis_cost(seconds: int) -> tuple[float, float]:
    motion_g = np.array(simulate(7, 15, seed=1, rate_hz=RATE_HZ))
    packets = {
        (name := f"XX.LONG..HN{letter}"): Packet(
            name,
            0,
            RATE_HZ,
            np.rint(np.resize(row, seconds * RATE_HZ) * COUNTS_PER_G).astype(np.int32),
        ).split(1000)
        for letter, row in zip("ENZ", motion_g, strict=True)
    }
    calibration = {name: [Epoch(1 / COUNTS_PER_G, name[-1] == "Z")] for name in packets}
    time_s = best_s(lambda: analyze(packets, calibration))
    tracemalloc.start()
    analyze(packets, calibration)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return time_s, peak_mb


def by_length() -> Iterator[Figure]:
    (short_s, short_mb), (long_s, long_mb) = _analysis_cost(300), _analysis_cost(3000)
    yield Figure(
        "ten times the record, in `analyze`",
        f"3000 s: {long_s:.2f} s, {long_mb:.0f} MB",
        f"300 s: {short_s:.3f} s, {short_mb:.1f} MB",
        f"{long_s / short_s:.1f}× the time, {long_mb / short_mb:.1f}× the memory",
    )
