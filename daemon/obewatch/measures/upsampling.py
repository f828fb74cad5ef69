"""Band-limited upsampling by a Kaiser-windowed sinc."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from obewatch.measures.compiled import compiled_for_records

# Adding this to every output keeps the oscillators of a silent channel out of the subnormal
# numbers, on which some processors crawl.
_BIAS_G = np.float32(1e-20)


def factor_for(rate_hz: float, at_least_hz: float) -> int:
    return max(1, math.ceil(at_least_hz / rate_hz - 1e-3))


@cache
def sinc_taps(factor: int, reach: int, beta: float) -> NDArray[np.float32]:
    """One row of 2·reach taps for each of the `factor` points from a sample to the next."""
    distance = np.arange(1 - reach, reach + 1) - np.arange(factor)[:, None] / factor
    taps = np.sinc(distance) * np.i0(beta * np.sqrt(1 - (distance / reach) ** 2))
    return np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@compiled_for_records
def upsample(x: NDArray[np.float32], taps: NDArray[np.float32]) -> NDArray[np.float32]:
    """The points from x[reach − 1] up to x[−reach], which is as far as the taps can see."""
    factor, width = taps.shape
    count = len(x) - width + 1
    fine = np.empty(count * factor, np.float32)
    for n in range(count):
        fine[n * factor] = x[n + width // 2 - 1] + _BIAS_G
    sums = np.empty(count, np.float32)
    for phase in range(1, factor):
        sums[:] = _BIAS_G
        for k in range(width):
            tap, shifted = taps[phase, k], x[k:]
            for n in range(count):
                sums[n] += tap * shifted[n]
        for n in range(count):
            fine[n * factor + phase] = sums[n]
    return fine
