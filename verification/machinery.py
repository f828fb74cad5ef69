"""The figures that tell machinery from an earthquake, in every second of a real sensor's motion."""

import math
from collections.abc import Iterator

import numpy as np

from obewatch.engine.channel import steadiness, vibration
from obewatch.engine.channel.state import QUIET_SHARE, Samples
from verification.records import TRIGGER_G

STEPS = 2  # to a second
FAINT_G = QUIET_SHARE * TRIGGER_G


def _ends(rows_g: Samples, rate_hz: float, length_s: float) -> Iterator[tuple[Samples, int]]:
    """Each component, with each place at which the engine might examine this much of it."""
    count = round(rate_hz)
    for row_g in rows_g:
        for stop in range(max(count, round(length_s * rate_hz)), len(row_g), count // STEPS):
            if np.ptp(row_g[stop - count : stop]) > 2 * FAINT_G:
                yield row_g, stop


def _windows(rows_g: Samples, rate_hz: float, length_s: float) -> Iterator[Samples]:
    for row_g, stop in _ends(rows_g, rate_hz, length_s):
        yield row_g[stop - round(length_s * rate_hz) : stop]


def band_shares(rows_g: Samples, rate_hz: float) -> Iterator[float]:
    for length_s in (vibration.ONSET_S, 1):
        for window_g in _windows(rows_g, rate_hz, length_s):
            yield steadiness.band_share(window_g, rate_hz, steadiness.BAND_HZ)


def impurities(rows_g: Samples, rate_hz: float) -> Iterator[float]:
    quick = (vibration.ONSET_S, vibration.ONSET_HZ), (1, vibration.ONSET_HZ)
    for length_s, slowest_hz in (*quick, (vibration.TONE_S, vibration.TONE_HZ)):
        for window_g in _windows(rows_g, rate_hz, length_s):
            if steadiness.tone_hz(window_g, rate_hz) >= slowest_hz:
                yield steadiness.impurity(window_g)


def prominences(rows_g: Samples, rate_hz: float, length_s: int) -> Iterator[float]:
    for window_g in _windows(rows_g, rate_hz, length_s):
        power_g2, _ = steadiness.power_spectrum(window_g, len(window_g) // 2 + 1)
        lines = np.flatnonzero(np.convolve(power_g2, np.ones(3), "same")[:-1] >= FAINT_G**2)
        above = lines[lines > steadiness.BAND_HZ * length_s]
        yield from (steadiness.prominence(power_g2, k) for k in above)


def slow_shares(rows_g: Samples, rate_hz: float) -> Iterator[float]:
    for row_g, stop in _ends(rows_g, rate_hz, vibration.BLOCKS):
        spread = steadiness.spread(row_g, stop, round(rate_hz), vibration.BLOCKS, math.inf)
        if spread <= vibration.MAX_QUICK_SPREAD:
            yield vibration.slow_share(row_g, stop, rate_hz, math.inf)


def spreads(rows_g: Samples, rate_hz: float, block_s: int) -> Iterator[float]:
    size = block_s * round(rate_hz)
    for row_g, stop in _ends(rows_g, rate_hz, vibration.BLOCKS * block_s):
        yield steadiness.spread(row_g, stop, size, vibration.BLOCKS, math.inf)
