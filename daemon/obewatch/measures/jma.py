"""The Japan Meteorological Agency's instrumental intensity, by its FFT method."""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np
from numpy.fft import _pocketfft_umath as kernels  # type: ignore[attr-defined]
from numpy.typing import ArrayLike, NDArray

from obewatch.core.units import GAL_PER_G
from obewatch.measures.compiled import Floats, compiled

_HIGH_CUT = (1, 0.694, 0.241, 0.0557, 0.009664, 0.00134, 0.000155)  # in powers of (f / 10 Hz)²
_HELD_S = 0.3  # the agency defines a0 as the level reached for this long in all
RESPONSE_S = 4  # the filter's response has died away by then, so this much padding will do
_CLASSES = ("0", "1", "2", "3", "4", "5-", "5+", "6-", "6+", "7")
_CLASS_STARTS = (0.5, 1.5, 2.5, 3.5, 4.5, 5.0, 5.5, 6.0, 6.5)  # the intensity, from class 1 up


def jma_gain(frequency_hz: ArrayLike) -> Floats:
    """The product of the period, low-cut and high-cut filters; 0 at 0 Hz."""
    f = np.asarray(frequency_hz, dtype=float)
    low_cut = -np.expm1(-((f / 0.5) ** 3))
    high_cut = np.polynomial.polynomial.polyval((f / 10) ** 2, _HIGH_CUT)
    gain: Floats = np.sqrt(low_cut / (np.where(f > 0, f, 1) * high_cut))
    return gain


@lru_cache(maxsize=8)
def _gain_gal(size: int, rate_hz: float) -> NDArray[np.complex64]:
    return (jma_gain(np.fft.rfftfreq(size, 1 / rate_hz)) * GAL_PER_G).astype(np.complex64)


@lru_cache(maxsize=64)
def _fast_size(least: int) -> int:
    """The first length from `least` that has no prime factor above 5."""
    powers = range(least.bit_length())
    odd: list[int] = [3**threes * 5**fives for threes in powers for fives in powers]
    return min(factor << ((least - 1) // factor).bit_length() for factor in odd)


def jma_a0_gal(components_g: ArrayLike, rate_hz: float) -> float | None:
    """The level that the filtered vector sum reaches for 0.3 s in all. One row a component.

    None for a record shorter than that.
    """
    components = np.atleast_2d(np.asarray(components_g, dtype=np.float32))
    length = components.shape[1]
    filtered = jma_filtered_gal(components, padded_size(length, rate_hz), rate_hz)[:, :length]
    return held_level(np.einsum("ij,ij->j", filtered, filtered), rate_hz)


def padded_size(length: int, rate_hz: float) -> int:
    """The transform's size for this many samples, at which the filter cannot wrap round."""
    return _fast_size(length + int(RESPONSE_S * rate_hz))


def jma_filtered_gal(components_g: Floats, size: int, rate_hz: float) -> Floats:
    """Each row, padded with zeros to `size`, and filtered."""
    # `fft.rfft` would give the scale as an integer, and so work in double precision.
    transform = kernels.rfft_n_odd if size % 2 else kernels.rfft_n_even
    spectra = np.empty((len(components_g), size // 2 + 1), np.complex64)
    transform(components_g, np.float32(1), out=spectra)
    spectra *= _gain_gal(size, rate_hz)
    filtered: Floats = np.empty((len(components_g), size), np.float32)
    kernels.irfft(spectra, np.float32(1 / size), out=filtered)
    return filtered


@compiled
def slide_squares(squares: Floats, shift: int, filtered: Floats, first: int, stop: int) -> None:
    """Move a window of squared vector sums on, and end it with those of these filtered samples."""
    kept, moved = len(squares) - (stop - first), squares[shift:]
    for n in range(kept):
        squares[n] = moved[n]
    fresh = squares[kept:]
    fresh[:] = 0
    for component in range(len(filtered)):
        samples = filtered[component, first:stop]
        for n in range(len(fresh)):
            fresh[n] += samples[n] * samples[n]


def held_level(squares: Floats, rate_hz: float) -> float | None:
    count = math.ceil(_HELD_S * rate_hz - 1e-6)
    return math.sqrt(_least_of_largest(squares, count)) if count <= len(squares) else None


@compiled
def _least_of_largest(squares: Floats, count: int) -> float:
    """The largest so far are kept in a heap, which most samples are too small to enter."""
    heap = np.zeros(count, np.float32)
    for square in squares:
        if square <= heap[0]:
            continue
        if math.isnan(square):
            return math.nan
        at, child = 0, 1
        while child < count:
            if child + 1 < count and heap[child + 1] < heap[child]:
                child += 1
            if square <= heap[child]:
                break
            heap[at], at, child = heap[child], child, 2 * child + 1
        heap[at] = square
    return float(heap[0])


def jma_intensity(a0_gal: float) -> float:
    """2 log₁₀ a0 + 0.94, rounded to two decimals and then cut to one."""
    hundredths = math.floor((2 * math.log10(a0_gal) + 0.94) * 100 + 0.5)
    return math.trunc(hundredths / 10) / 10


def jma_class(intensity: float) -> str:
    return _CLASSES[bisect_right(_CLASS_STARTS, intensity)]


def mmi_from_a0(a0_gal: float) -> float:
    """Modified Mercalli intensity, 3.93 log₁₀ a0 − 1.17, kept to the scale's I to XII."""
    return min(12.0, max(1.0, 3.93 * math.log10(a0_gal) - 1.17))
