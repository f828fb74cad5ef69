"""The whole daemon's CPU for each packet, in real time so that all periodic work is counted."""

import io
import time
from collections.abc import Iterator

import numpy as np
import obspy
from scipy import signal

from benchmarks.figures import Figure, best_s
from benchmarks.load import RATE_HZ, records
from benchmarks.oscillators import filters
from benchmarks.plant import plant

SENSORS, SAMPLES, SIZE_G, SECONDS = 30, 100, 0.3, 30


def _baseline_us(spread: bool) -> float:
    coefficients = filters(np.geomspace(1, 10, 62), 2 * RATE_HZ)
    states = [np.zeros(2) for _ in coefficients]
    steps = [records(0, step, SIZE_G, SAMPLES) for step in range(300)]

    def work() -> None:
        for three in steps:
            for record in three:
                fine = signal.resample_poly(obspy.read(io.BytesIO(record), "MSEED")[0].data, 2, 1)
                for n, (b, a) in enumerate(coefficients):
                    _, states[n] = signal.lfilter(b, a, fine, zi=states[n])
            if spread:  # it is busy for the other half of the time
                time.sleep(SAMPLES / RATE_HZ / SENSORS / 2)

    return best_s(work, 2) / (3 * len(steps)) * 1e6


def run() -> Iterator[Figure]:
    """A process that sleeps between packets wakes to cold caches, so both ways are measured."""
    steps = SECONDS * RATE_HZ // SAMPLES
    for how, spread in (("arriving together", False), ("arriving a sensor at a time", True)):
        with plant(SENSORS) as running:
            running.hurry(20, 0, SAMPLES)
            running.hurry(120, SIZE_G, SAMPLES)  # so that the sliding windows are full
            running.rest()
            began_s = running.cpu_s()
            running.pace(steps, SIZE_G, SAMPLES, spread=spread)
            ours_us = (running.cpu_s() - began_s) / (steps * SENSORS * 3) * 1e6
            running.site.wait_for_records(running.step * SENSORS * 3)
            assert running.site.metric("event_open") == 1
        theirs_us = _baseline_us(spread)
        yield Figure(
            f"the daemon's CPU per packet: 30 sensors shaking, 100-sample packets {how}",
            f"{ours_us:.0f} µs",
            f"obspy.read, upsampling and 62 lfilters: {theirs_us:.0f} µs",
            f"{theirs_us / ours_us:.1f}× less",
        )
