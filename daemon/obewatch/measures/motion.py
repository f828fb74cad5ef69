"""Peaks, energy and duration of a whole record."""

import numpy as np
from numpy.typing import ArrayLike

from obewatch.core.units import GAL_PER_G, MS2_PER_G

ARIAS_MS_PER_G2S = np.pi / 2 * MS2_PER_G  # turns ∫a²dt in g²·s into Arias intensity in m/s
_PGV_CORNER_HZ = 0.05  # of the high-pass, well below the frequencies that carry peak velocity


def pga_g(acceleration_g: ArrayLike) -> float:
    """The largest absolute sample."""
    return float(np.abs(acceleration_g).max())


def arias_ms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Arias intensity, π/(2g) ∫a²dt, in m/s."""
    return float(ARIAS_MS_PER_G2S * np.square(acceleration_g, dtype=float).sum() / rate_hz)


def pgv_cms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Peak velocity, after a zero-phase four-pole high-pass at 0.05 Hz.

    Without the filter the smallest offset would integrate to a velocity without bound.
    """
    samples = np.asarray(acceleration_g, dtype=float)
    size = 1 << (len(samples) + int(3 / _PGV_CORNER_HZ * rate_hz)).bit_length()
    frequency_hz = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
    gain = 1 / np.sqrt(1 + (_PGV_CORNER_HZ / frequency_hz) ** 8) / (2j * np.pi * frequency_hz)
    velocity_gs = np.fft.irfft(np.fft.rfft(samples, size) * np.append(0, gain), size)
    return float(np.abs(velocity_gs[: len(samples)]).max() * GAL_PER_G)


def strong_motion(acceleration_g: ArrayLike, rate_hz: float) -> tuple[float, float] | None:
    """The time in s from 5 to 95 % of the Arias intensity, and the RMS in g over that time.

    None for a record of zeros.
    """
    energy = np.append(0, np.cumsum(np.square(acceleration_g, dtype=float)))
    if energy[-1] == 0:
        return None
    first, last = np.interp([0.05, 0.95], energy / energy[-1], np.arange(len(energy)))
    return float((last - first) / rate_hz), float(np.sqrt(0.9 * energy[-1] / (last - first)))
