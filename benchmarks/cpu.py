"""The whole daemon's CPU for each packet, in real time so that all periodic work is counted."""

import io
import time
from collections.abc import Iterator

import numpy as np
import obspy
from scipy import signal

from benchmarks.figures import Figure, best_s, compared
from benchmarks.load import RATE_HZ, records
from benchmarks.oscillators import filters
from benchmarks.plant import plant
from benchmarks.versions import Version, versions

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


def _daemon_us(version: Version, spread: bool) -> float:
    steps = SECONDS * RATE_HZ // SAMPLES
    with plant(SENSORS, version=version) as running:
        running.hurry(20, 0, SAMPLES)
        running.hurry(120, SIZE_G, SAMPLES)  # so that the sliding windows are full
        running.rest()
        began_s = running.cpu_s()
        running.pace(steps, SIZE_G, SAMPLES, spread=spread)
        used_s = running.cpu_s() - began_s
        running.site.wait_for_records(running.step * SENSORS * 3)
        assert running.site.metric("event_open") == 1
    return used_s / (steps * SENSORS * 3) * 1e6


def run() -> Iterator[Figure]:
    """A process that sleeps between packets wakes to cold caches, so both ways are measured."""
    for how, spread in (("arriving together", False), ("arriving a sensor at a time", True)):
        # A virtual machine's speed drifts, so the baseline runs between the two versions.
        ours_us = [_daemon_us(versions()[0], spread)]
        theirs_us = _baseline_us(spread)
        ours_us += [_daemon_us(release, spread) for release in versions()[1:]]
        yield compared(
            f"the daemon's CPU per packet: 30 sensors shaking, 100-sample packets {how}",
            [f"{each:.0f} µs" for each in ours_us],
            f"obspy.read, upsampling and 62 lfilters: {theirs_us:.0f} µs",
            f"{theirs_us / ours_us[0]:.1f}× less",
        )
