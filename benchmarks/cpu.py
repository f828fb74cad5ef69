"""The whole daemon's CPU for each packet, in real time so that all periodic work is counted."""

import io
from collections.abc import Iterator

import numpy as np
import obspy
from scipy import signal

from benchmarks.figures import Figure, best_s
from benchmarks.load import RATE_HZ, records
from benchmarks.oscillators import FREQUENCY_HZ, filters
from benchmarks.plant import plant

SENSORS, SAMPLES, SIZE_G, SECONDS = 30, 100, 0.3, 40


def _baseline_us() -> float:
    coefficients = filters(FREQUENCY_HZ[-1] * np.geomspace(0.1, 1, 62), 2 * RATE_HZ)
    states = [np.zeros(2) for _ in coefficients]
    packets = [record for step in range(100) for record in records(0, step, SIZE_G, SAMPLES)]

    def work() -> None:
        for record in packets:
            fine = signal.resample_poly(obspy.read(io.BytesIO(record), "MSEED")[0].data, 2, 1)
            for n, (b, a) in enumerate(coefficients):
                _, states[n] = signal.lfilter(b, a, fine, zi=states[n])

    return best_s(work, 3) / len(packets) * 1e6


def run() -> Iterator[Figure]:
    steps = SECONDS * RATE_HZ // SAMPLES
    with plant(SENSORS) as running:
        running.hurry(20, 0, SAMPLES)
        running.hurry(120, SIZE_G, SAMPLES)  # so that the sliding windows are full
        running.rest()
        began_s = running.cpu_s()
        running.pace(steps, SIZE_G, SAMPLES)
        ours_us = (running.cpu_s() - began_s) / (steps * SENSORS * 3) * 1e6
        assert (
            running.site.metric("records_total", outcome="accepted") == running.step * SENSORS * 3
        )
        assert running.site.metric("event_open") == 1
    theirs_us = _baseline_us()
    yield Figure(
        "the daemon's CPU per packet: 30 sensors shaking, 100-sample packets",
        f"{ours_us:.0f} µs",
        f"obspy.read, upsampling and 62 lfilters: {theirs_us:.0f} µs",
        f"{theirs_us / ours_us:.1f}× less",
    )
