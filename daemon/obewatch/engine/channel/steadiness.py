"""Four marks of machinery that an earthquake does not have, each as one figure from raw samples.

An earthquake is broadband, has motion in the band where the OBE is judged, and builds and decays.
"""

import math

import numpy as np
from numpy.typing import NDArray

from obewatch.engine.channel.ring import read
from obewatch.engine.channel.state import Samples
from obewatch.measures.compiled import compiled

BAND_HZ = 10.0  # the top of the band in which the OBE is judged
NEAR_BINS, FAR_BINS = 3, 6  # a line is compared with these bins on each side, clear of its own lobe


@compiled
def level_g(samples_g: Samples) -> tuple[float, float]:
    """The peak about the mean, and the amplitude of a sine of the same power."""
    sum_g = sum_g2 = low_g = high_g = 0.0
    for sample_g in samples_g:
        a_g = np.float64(sample_g) - samples_g[0]
        sum_g, sum_g2 = sum_g + a_g, sum_g2 + a_g * a_g
        low_g, high_g = min(low_g, a_g), max(high_g, a_g)
    mean_g = sum_g / len(samples_g)
    variance_g2 = max(sum_g2 / len(samples_g) - mean_g * mean_g, 0.0)
    return max(high_g - mean_g, mean_g - low_g), math.sqrt(2 * variance_g2)


@compiled
def power_spectrum(samples_g: Samples, bins: int) -> tuple[NDArray[np.float64], float]:
    """The first bins under a Hann window, and the sum of all: for a sine, its amplitude squared.

    This is Goertzel's recurrence, run across the bins in vector registers.
    """
    count, mean_g, all_g2 = len(samples_g), 0.0, 0.0
    cosine, tapered_g = np.empty(count + 1), np.zeros(count + 1)
    cosine[0], cosine[1] = 1, math.cos(2 * math.pi / count)
    for n in range(1, count):
        cosine[n + 1] = 2 * cosine[1] * cosine[n] - cosine[n - 1]
        mean_g += samples_g[n] * (1 - cosine[n]) / count
    for n in range(count):
        tapered_g[n] = (samples_g[n] - mean_g) * (1 - cosine[n])
        all_g2 += tapered_g[n] ** 2
    last, before = np.zeros(bins), np.zeros(bins)
    for n in range(0, count, 2):
        even_g, odd_g = tapered_g[n], tapered_g[n + 1]
        for k in range(bins):
            between = even_g + 2 * cosine[k] * last[k] - before[k]
            before[k], last[k] = between, odd_g + 2 * cosine[k] * between - last[k]
    scale = 4 / (1.5 * count * count)  # a Hann window spreads a sine's power over 1.5 bins
    for k in range(bins):
        last[k] = scale * (last[k] ** 2 + before[k] ** 2 - 2 * cosine[k] * last[k] * before[k])
    return last, scale * count / 2 * all_g2


@compiled
def band_share(samples_g: Samples, rate_hz: float, band_hz: float) -> float:
    """The share of the amplitude that lies under `band_hz`."""
    band_g2 = 0.0
    bins_g2, all_g2 = power_spectrum(samples_g, int(band_hz * len(samples_g) / rate_hz + 0.5) + 1)
    for bin_g2 in bins_g2:
        band_g2 += bin_g2
    return math.sqrt(max(band_g2, 0.0) / all_g2) if all_g2 else math.inf


@compiled
def impurity(samples_g: Samples) -> float:
    """How far the samples are from a sine, in which x[n − d] + x[n + d] is a multiple of x[n]."""
    lag = len(samples_g) // 4
    count = len(samples_g) - 2 * lag
    x = y = xx = xy = yy = 0.0
    for n in range(count):
        middle = np.float64(samples_g[n + lag]) - samples_g[0]
        outer = np.float64(samples_g[n]) + samples_g[n + 2 * lag] - 2 * np.float64(samples_g[0])
        x, y = x + middle, y + outer
        xx, xy, yy = xx + middle * middle, xy + middle * outer, yy + outer * outer
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    return math.sqrt(max(yy - xy * xy / xx, 0.0) / xx) if xx > 0 else math.inf


@compiled
def tone_hz(samples_g: Samples, rate_hz: float) -> float:
    """A sine's frequency, from its swings between the top and bottom quarters of its range."""
    low_g = high_g = samples_g[0]
    for sample_g in samples_g:
        low_g, high_g = min(low_g, sample_g), max(high_g, sample_g)
    quarter_g = (high_g - low_g) / 4
    swings = side = first = last = 0
    for n, sample_g in enumerate(samples_g):
        now = 1 if sample_g > high_g - quarter_g else -1 if sample_g < low_g + quarter_g else side
        if now == -side != 0:
            swings, first, last = swings + 1, first if swings else n, n
        side = now
    return (swings - 1) / 2 * rate_hz / (last - first) if swings > 2 else 0.0


@compiled
def prominence(power_g2: NDArray[np.float64], k: int) -> float:
    """How many times bin `k` is above the spectrum on its higher side. Zero if it is no crest."""
    if power_g2[k] <= power_g2[k - 1] or power_g2[k] < power_g2[k + 1]:
        return 0.0
    below_g2 = above_g2 = 0.0
    for step in range(NEAR_BINS, FAR_BINS + 1):
        below_g2 += power_g2[k - step]
        above_g2 += power_g2[k + step] if k + step < len(power_g2) else 0
    return float(power_g2[k] * (FAR_BINS - NEAR_BINS + 1) / max(below_g2, above_g2))


@compiled
def spread(ring_g: Samples, stop: int, size: int, blocks: int, enough: float) -> float:
    """The greatest RMS over the least, of the blocks before `stop`. It gives up past `enough`."""
    low_g, high_g = math.inf, 0.0
    for end in range(stop, stop - blocks * size, -size):
        amplitude_g = level_g(read(ring_g, end - size, end))[1]
        low_g, high_g = min(low_g, amplitude_g), max(high_g, amplitude_g)
        if high_g > enough * low_g:
            break
    return high_g / low_g if low_g else math.inf
