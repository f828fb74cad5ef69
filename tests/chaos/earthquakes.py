"""Real and simulated earthquakes, each as two minutes of one sensor's packets."""

from functools import cache

import numpy as np
from scipy.signal import resample_poly

from obewatch.engine.analysis import analyze
from obewatch.groundmotion.simulation import simulate
from tests.support import quakes
from tests.support.quakes import COUNTS_PER_G, RATE_HZ

LENGTH_S, LEAD_S, SHAKING_S = 120, 35, 45
REAL = [
    "pleasant-hill-2019-1691",
    "ridgecrest-2019-CCC",
    "pleasant-hill-2019-1847",
    "zagreb-2020-KOGS",
    "ridgecrest-2019-SLA",
    "pleasant-hill-2019-58360",
    "ridgecrest-2019-WNM",
]
SIMULATED = [(4.5, 5), (6.8, 15), (5.5, 12), (6.2, 14)]


@cache
def _recorded(name):
    """From just before its trigger, faded in and out so that it can be laid on other noise."""
    recording = quakes.real(name)
    evidence = analyze(recording.packets, recording.calibration)
    components = sorted(evidence.document.sensors[0].components, key=lambda c: c.vertical)
    rows = np.zeros((3, SHAKING_S * RATE_HZ))
    for row, motion in zip(rows, (evidence.motions[c.id] for c in components), strict=True):
        samples_g = resample_poly(motion.acceleration_g, RATE_HZ, round(motion.rate_hz))
        from_s = evidence.document.triggered_at.timestamp() - 3 - motion.start_ns / 1e9
        samples_g = samples_g[round(from_s * RATE_HZ) :][: len(row)]
        edge_s = np.minimum(np.arange(len(samples_g)), np.arange(len(samples_g))[::-1]) / RATE_HZ
        row[: len(samples_g)] = samples_g * np.minimum(edge_s / 2, 1)
    return rows


def episode(number, start_s, random):
    """Its name, and its packets in order. Real and simulated ones take turns."""
    if number % 2:
        name, motion_g = (name := REAL[number // 2 % len(REAL)]), _recorded(name)
    else:
        magnitude, distance_km = SIMULATED[number // 2 % len(SIMULATED)]
        name, seed = f"M {magnitude} at {distance_km} km", int(random.integers(10**6))
        motion_g = simulate(magnitude, distance_km, seed=seed, rate_hz=RATE_HZ)
    packets = quakes.quiet(LENGTH_S, start_s)
    for packet, row in zip(packets, motion_g, strict=True):
        shaking = packet.counts[LEAD_S * RATE_HZ :][: len(row)]
        shaking += np.rint(row * COUNTS_PER_G).astype(np.int32)
    return name, quakes.in_order(packets)
