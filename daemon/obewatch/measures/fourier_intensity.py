"""Modified Mercalli intensity from the Fourier spectrum, after Yun, Park and Park (2009).

The paper tabulates the spectra that went with each intensity in Korea, up to IV. It does not
spell out an estimator, so the one here is our reading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError

Floats = NDArray[np.float64]

_ = math.nan
# Table 2: frequency in Hz, then the mean and deviation of log₁₀ FAS (cm/s) for MMI 0 to IV.
# fmt: off
_TABLE = np.array([
    [ 0.48,      _,    _,      _,    _,      _,    _,      _,    _,  -0.82, 0.77],
    [ 0.58,      _,    _,      _,    _,      _,    _,  -0.92, 0.96,  -0.72, 0.77],
    [ 0.69,      _,    _,      _,    _,  -1.79, 0.87,  -0.95, 0.92,  -0.59, 0.75],
    [ 0.83,      _,    _,  -2.48, 0.70,  -1.69, 0.88,  -0.87, 0.90,  -0.47, 0.74],
    [ 1.00,  -3.37, 0.70,  -2.36, 0.70,  -1.61, 0.89,  -0.74, 0.89,  -0.47, 0.72],
    [ 1.20,  -3.14, 0.70,  -2.23, 0.70,  -1.51, 0.87,  -0.71, 0.87,  -0.46, 0.69],
    [ 1.44,  -2.90, 0.71,  -2.12, 0.71,  -1.40, 0.85,  -0.74, 0.85,  -0.38, 0.65],
    [ 1.73,  -2.77, 0.72,  -2.01, 0.72,  -1.33, 0.82,  -0.71, 0.81,  -0.30, 0.62],
    [ 2.08,  -2.63, 0.71,  -1.90, 0.71,  -1.26, 0.79,  -0.62, 0.77,  -0.24, 0.61],
    [ 2.50,  -2.43, 0.68,  -1.75, 0.68,  -1.17, 0.74,  -0.55, 0.72,  -0.18, 0.61],
    [ 3.00,  -2.23, 0.64,  -1.57, 0.64,  -1.08, 0.70,  -0.47, 0.68,  -0.13, 0.57],
    [ 3.61,  -2.00, 0.63,  -1.39, 0.63,  -0.96, 0.66,  -0.41, 0.64,  -0.07, 0.53],
    [ 4.33,  -1.81, 0.62,  -1.23, 0.62,  -0.87, 0.64,  -0.37, 0.60,  -0.02, 0.52],
    [ 5.20,  -1.70, 0.61,  -1.11, 0.61,  -0.81, 0.64,  -0.34, 0.57,   0.03, 0.51],
    [ 6.25,  -1.62, 0.60,  -1.04, 0.60,  -0.78, 0.64,  -0.33, 0.56,   0.04, 0.49],
    [ 7.50,  -1.60, 0.58,  -1.00, 0.58,  -0.79, 0.63,  -0.35, 0.56,   0.05, 0.46],
    [ 9.01,  -1.65, 0.58,  -1.01, 0.58,  -0.84, 0.63,  -0.47, 0.59,  -0.05, 0.48],
    [10.82,  -1.77, 0.59,  -1.04, 0.59,  -0.95, 0.64,  -0.59, 0.61,  -0.16, 0.50],
    [13.00,  -1.94, 0.60,  -1.12, 0.60,  -1.07, 0.67,  -0.67, 0.66,  -0.26, 0.52],
    [15.61,  -2.14, 0.61,  -1.20, 0.61,  -1.19, 0.71,  -0.76, 0.70,  -0.37, 0.54],
    [18.75,  -2.39, 0.63,  -1.29, 0.63,  -1.36, 0.76,  -1.02, 0.76,      _,    _],
    [22.52,  -2.67, 0.66,  -1.38, 0.66,  -1.54, 0.80,      _,    _,      _,    _],
    [27.05,  -2.95, 0.71,  -1.50, 0.71,      _,    _,      _,    _,      _,    _],
    [32.49,  -3.23, 0.77,      _,    _,      _,    _,      _,    _,      _,    _],
])
# fmt: on
FREQUENCIES_HZ: Floats = _TABLE[:, 0]
LEVEL_MEANS: Floats = _TABLE[:, 1::2].T
_LEVEL_DEVIATIONS: Floats = _TABLE[:, 2::2].T
_LABELS = ("0", "I", "II", "III", "IV")

# The table's frequencies stand a factor of 1.2 apart; each stands for the band around it.
_HALF_BAND = math.sqrt(1.2)
_USABLE_FRACTION_OF_RATE = 0.4  # a recorder's anti-alias filter cuts in above this
_S_WAVE_ENERGY = (0.05, 0.95)  # the S-wave window lies between these shares of the energy
_RAMP_S = 0.5  # the taper on each side of that window, which limits leakage between bands
# Pad to this, so that even the narrowest band holds several points of the transform.
_SHORTEST_TRANSFORM_S = 60
_LEAST_SIGNAL_TO_NOISE = 3  # as in the paper
_NOISE_S = 4  # noise is measured on stretches this long: two cycles of the lowest band
_LEAST_WEIGHT = 1 / 3  # of a level's frequencies, so that a stray band cannot decide

_erf = np.vectorize(math.erf, otypes=[float])


@dataclass(frozen=True, slots=True)
class IntensityEstimate:
    """`mmi` is None when `label` is "above IV", "below 0" or "unknown"."""

    mmi: float | None
    label: str


_UNKNOWN = IntensityEstimate(None, "unknown")


def fourier_intensity(
    horizontals_g: Sequence[NDArray[np.floating]],
    rate_hz: float,
    site_amplification: tuple[Sequence[float], Sequence[float]] | None = None,
) -> IntensityEstimate:
    """The intensity of a record whose baseline has been removed.

    `site_amplification` is (frequency_hz, factor): how much this site amplifies relative to the
    paper's class D. The spectrum is divided by it (eq. 4). Without it the site counts as class D.
    """
    fas_cms = s_wave_spectrum_cms(horizontals_g, rate_hz)
    if site_amplification is not None:
        fas_cms = fas_cms / _site_factors(*site_amplification)
    return intensity_of_spectrum(FREQUENCIES_HZ, fas_cms)


def intensity_of_spectrum(frequency_hz: ArrayLike, fas_cms: ArrayLike) -> IntensityEstimate:
    """The level at which the mean of Φ((log₁₀ FAS − m)/σ), weighted by 1/σ², falls through ½.

    The spectrum is smooth, in rising frequency, and NaN where it was not measured.
    """
    frequency, amplitude = np.asarray(frequency_hz, float), np.asarray(fas_cms, float)
    usable = (frequency > 0) & (amplitude > 0)
    if not usable.any():
        return _UNKNOWN
    logs = np.log10(np.where(usable, amplitude, np.nan))[frequency > 0]
    observed = np.interp(
        np.log(FREQUENCIES_HZ), np.log(frequency[frequency > 0]), logs, left=np.nan, right=np.nan
    )
    scores = (observed - LEVEL_MEANS) / _LEVEL_DEVIATIONS
    weights = np.where(np.isnan(scores), 0, _LEVEL_DEVIATIONS**-2)
    if (weights.sum(axis=1) < _LEAST_WEIGHT * np.nansum(_LEVEL_DEVIATIONS**-2, axis=1)).any():
        return _UNKNOWN
    # Φ − ½, rounded so that a spectrum lying on the first or last level stays inside the table.
    excess = np.average(_erf(np.nan_to_num(scores) / math.sqrt(2)) / 2, 1, weights).round(12)
    if excess[0] < 0:
        return IntensityEstimate(None, "below 0")
    if excess[-1] > 0:
        return IntensityEstimate(None, "above IV")
    level = int(np.argmax(excess <= 0))
    mmi = float(level)
    if level > 0:
        mmi += float(excess[level] / (excess[level - 1] - excess[level]))
    return IntensityEstimate(mmi, _LABELS[int(mmi + 0.5)])


def s_wave_spectrum_cms(horizontals_g: Sequence[NDArray[np.floating]], rate_hz: float) -> Floats:
    """The horizontals' vector sum at FREQUENCIES_HZ, as the RMS over each one's band.

    It is NaN where the rate is too low or the noise too high, and throughout for a record that
    is empty or has holes. A lone horizontal stands for both.
    """
    motion_gal = np.zeros((len(horizontals_g), max(map(len, horizontals_g), default=0)))
    for row, component_g in zip(motion_gal, horizontals_g, strict=True):
        row[: len(component_g)] = component_g * GAL_PER_G
    if not (motion_gal.any() and np.isfinite(motion_gal).all()):
        return np.full(len(FREQUENCIES_HZ), np.nan)
    kept, window = _s_window(motion_gal, rate_hz)
    fas_cms = _band_spectrum_cms(motion_gal[:, kept] * window, rate_hz)
    outside_gal = np.delete(motion_gal, kept, axis=1)
    noise_cms = _noise_cms(outside_gal, rate_hz) * np.linalg.norm(window)
    return np.where(fas_cms >= _LEAST_SIGNAL_TO_NOISE * noise_cms, fas_cms, np.nan)


def _band_spectrum_cms(motion_gal: Floats, rate_hz: float) -> Floats:
    length = max(motion_gal.shape[1], round(_SHORTEST_TRANSFORM_S * rate_hz))
    length = 1 << length.bit_length()
    power = 2 * np.mean(np.abs(np.fft.rfft(motion_gal, length) / rate_hz) ** 2, axis=0)
    frequency_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    fas_cms = np.full(len(FREQUENCIES_HZ), np.nan)
    for index, centre_hz in enumerate(FREQUENCIES_HZ):
        if centre_hz <= _USABLE_FRACTION_OF_RATE * rate_hz:
            low, high = frequency_hz.searchsorted([centre_hz / _HALF_BAND, centre_hz * _HALF_BAND])
            fas_cms[index] = math.sqrt(power[low:high].mean())
    return fas_cms


def _s_window(motion: Floats, rate_hz: float) -> tuple[NDArray[np.intp], Floats]:
    """S waves carry most horizontal energy: keep its middle 90 %, with a cosine ramp outside."""
    energy = np.cumsum(np.sum(motion**2, axis=0))
    first, last = energy.searchsorted(energy[-1] * np.array(_S_WAVE_ENERGY))
    ramp = math.ceil(_RAMP_S * rate_hz)
    kept = np.arange(max(first - ramp, 0), min(last + ramp, len(energy)))
    outside = np.abs(kept - kept.clip(first, last)) / ramp
    return kept, np.cos(np.pi / 2 * outside) ** 2


def _noise_cms(outside_gal: Floats, rate_hz: float) -> Floats:
    """The quietest stretch's spectrum, for a window of one sample; 0 if there is no stretch."""
    size = round(_NOISE_S * rate_hz)
    count = outside_gal.shape[1] // size
    if count == 0:
        return np.zeros(len(FREQUENCIES_HZ))
    stretches = outside_gal[:, : count * size].reshape(len(outside_gal), count, size)
    quietest = stretches[:, stretches.var(axis=2).sum(axis=0).argmin()]
    taper = np.hanning(size) / np.linalg.norm(np.hanning(size))
    return _band_spectrum_cms((quietest - quietest.mean(axis=1, keepdims=True)) * taper, rate_hz)


def _site_factors(frequency_hz: Sequence[float], factor: Sequence[float]) -> Floats:
    """The site's table at FREQUENCIES_HZ: straight on log-log axes, level beyond its ends."""
    if not 0 < len(frequency_hz) == len(factor):
        raise InputError("site amplification: give one factor for each frequency")
    table = np.array([frequency_hz, factor], float)
    if not (np.isfinite(table) & (table > 0)).all() or (np.diff(table[0]) <= 0).any():
        raise InputError("site amplification: use numbers above 0, from low frequency to high")
    factors: Floats = np.exp(np.interp(np.log(FREQUENCIES_HZ), np.log(table[0]), np.log(table[1])))
    return factors
