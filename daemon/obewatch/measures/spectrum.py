"""Response and Fourier spectra of a whole record."""

import numpy as np
from numpy.typing import ArrayLike

from obewatch.core.units import GAL_PER_G
from obewatch.measures.compiled import Floats
from obewatch.measures.oscillators import HISTORY, collect, drive, make_bank
from obewatch.measures.upsampling import factor_for, sinc_taps, upsample

MIN_STEP_RATE_HZ = 400.0  # oscillators step at least this fast: 40 steps a cycle at 10 Hz
_STEPS_PER_CYCLE = 20  # at least, so that a peak between two steps is missed by about 1 % at most
_REACH, _KAISER_BETA = 32, 8.0  # the upsampler's samples on each side, and its window's shape

# The periods of the NGA-West2 flatfile from 0.02 to 5 s, so that spectra compare directly.
_PERIODS_MS = """
    20 22 25 29 30 32 35 36 40 42 44 45 46 48 50 55 60 65 67 70 75 80 85 90 95 100 110 120 130 133
    140 150 160 170 180 190 200 220 240 250 260 280 290 300 320 340 350 360 380 400 420 440 450 460
    480 500 550 600 650 667 700 750 800 850 900 950 1000 1100 1200 1300 1400 1500 1600 1700 1800
    1900 2000 2200 2400 2500 2600 2800 3000 3200 3400 3500 3600 3800 4000 4200 4400 4600 4800 5000
"""
_STANDARD_HZ = 1000 / np.array(_PERIODS_MS.split(), dtype=float)[::-1]


def standard_frequencies(rate_hz: float) -> Floats:
    """0.2 to 50 Hz, but no higher than 0.4 times the sample rate."""
    return _STANDARD_HZ[: np.searchsorted(_STANDARD_HZ, 0.4 * rate_hz, side="right")]


def _peaks(
    acceleration_g: ArrayLike, rate_hz: float, frequency_hz: Floats, damping: float, velocity: bool
) -> Floats:
    highest_hz = min(frequency_hz.max(), rate_hz / 2)
    factor = factor_for(rate_hz, max(MIN_STEP_RATE_HZ, _STEPS_PER_CYCLE * highest_hz))
    # A slow oscillator can reach its peak after the record has ended.
    ring_down = int(rate_hz / frequency_hz.min())
    margin = 2 * _REACH + HISTORY
    padded = np.pad(np.asarray(acceleration_g, np.float32), (margin, margin + ring_down))
    bank = make_bank(frequency_hz, rate_hz * factor, damping, velocity=velocity)
    drive(bank, upsample(padded, sinc_taps(factor, _REACH, _KAISER_BETA)))
    peaks = np.zeros(len(frequency_hz), np.float32)
    collect(bank, peaks)
    return peaks.astype(float)


def response_spectrum(
    acceleration_g: ArrayLike, rate_hz: float, frequency_hz: ArrayLike, damping: float = 0.05
) -> Floats:
    """Pseudo-spectral acceleration in g: ω² times the peak relative displacement."""
    frequencies = np.atleast_1d(np.asarray(frequency_hz, dtype=float))
    return _peaks(acceleration_g, rate_hz, frequencies, damping, velocity=False)


def spectrum_intensity_cms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Housner's (1/2.4) ∫Sv dT from 0.1 to 2.5 s, with relative velocity at 20 % damping."""
    period_s = np.linspace(0.1, 2.5, 61)
    velocity_gs = _peaks(acceleration_g, rate_hz, 1 / period_s, 0.2, velocity=True)
    return float(np.trapezoid(velocity_gs, period_s) / 2.4 * GAL_PER_G)


def fourier_spectrum(acceleration_g: ArrayLike, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and Fourier amplitude in cm/s as the RMS of each 1/20 decade."""
    samples = np.asarray(acceleration_g, dtype=float)
    # At least 50 s, so that the narrowest band holds a spectral line.
    size = 1 << (max(len(samples), int(50 * rate_hz)) - 1).bit_length()
    power = np.abs(np.fft.rfft(samples, size) * (GAL_PER_G / rate_hz)) ** 2
    bands = np.arange(-14, np.floor(20 * np.log10(min(50.2, 0.4 * rate_hz))) + 1)
    edges_hz = 10 ** (np.append(bands - 0.5, bands[-1] + 0.5) / 20)
    edges = np.searchsorted(np.fft.rfftfreq(size, 1 / rate_hz), edges_hz)
    return 10 ** (bands / 20), np.sqrt(np.add.reduceat(power, edges)[:-1] / np.diff(edges))
