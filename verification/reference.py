"""Slow, plain, double-precision counterparts of the measures. They share no code with obewatch."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, integrate, linalg, signal

Floats = NDArray[np.floating[Any]]

GAL_PER_G = 980.665
MARGIN = 64


def times_s(length_s: float, rate_hz: float) -> Floats:
    return np.arange(round(length_s * rate_hz)) / rate_hz


def sine(
    amplitude: float,
    frequency_hz: float,
    length_s: float,
    rate_hz: float,
    *,
    ramp_s: float = 0.0,
    phase: float = 0.0,
) -> Floats:
    """A sine that fades in and out over `ramp_s`."""
    time_s = times_s(length_s, rate_hz)
    fade: Floats = signal.windows.tukey(len(time_s), 2 * ramp_s / length_s)
    wave: Floats = np.sin(2 * np.pi * frequency_hz * time_s + phase)
    return amplitude * fade * wave


def upsampled(samples: ArrayLike, factor: int) -> Floats:
    """Ideal band-limited interpolation by FFT, with rest after and MARGIN samples before."""
    padded = np.pad(np.asarray(samples, float), MARGIN)
    size = fft.next_fast_len(len(padded), real=True)
    fine: Floats = signal.resample(np.pad(padded, (0, size - len(padded))), size * factor)
    return fine


@cache
def _step(turn: float, damping: float) -> Floats:
    """Advances ω²u, ωu', the input and its change over one step, of `turn` radians."""
    system = [[0, turn, 0, 0], [-turn, -2 * damping * turn, -turn, 0], [0, 0, 0, 1], [0] * 4]
    step: Floats = linalg.expm(np.array(system))
    return step


def responses(
    acceleration: ArrayLike,
    rate_hz: float,
    frequency_hz: ArrayLike,
    damping: float,
    output: str = "pseudo",
) -> Iterator[Floats]:
    """Each oscillator's history from rest, exact for input that is linear between samples.

    `output` is "pseudo" acceleration, "absolute" acceleration or relative "velocity".
    """
    samples = np.asarray(acceleration, float)
    for omega in 2 * np.pi * np.atleast_1d(frequency_hz):
        step = _step(omega / rate_hz, damping)
        state, new = step[:2, :2], step[:2, 3]
        old = step[:2, 2] - new
        row = {"pseudo": (1, 0), "absolute": (1, 2 * damping), "velocity": (0, 1 / omega)}[output]
        cofactor = state - np.trace(state) * np.eye(2)
        numerator = np.array([new, old + cofactor @ new, cofactor @ old]) @ row
        yield signal.lfilter(numerator, [1, -np.trace(state), linalg.det(state)], samples)


def peak_responses(
    acceleration: ArrayLike,
    rate_hz: float,
    frequency_hz: ArrayLike,
    damping: float = 0.05,
    output: str = "pseudo",
) -> Floats:
    histories = responses(acceleration, rate_hz, frequency_hz, damping, output)
    return np.array([np.abs(history).max() for history in histories])


def pgv_cms(acceleration_g: ArrayLike, rate_hz: float, corner_hz: float | None) -> float:
    """Integrated finely in time after SciPy's Butterworth gain, and read at each sample."""
    samples = np.asarray(acceleration_g, float)
    if corner_hz:
        samples = np.pad(samples, round(60 * rate_hz))
        size = fft.next_fast_len(len(samples), real=True)
        design = signal.butter(4, corner_hz, "highpass", analog=True, output="zpk")
        _, response = signal.freqs_zpk(*design, fft.rfftfreq(size, 1 / rate_hz))
        samples = fft.irfft(fft.rfft(samples, size) * np.abs(response), size)
    velocity_gs = integrate.cumulative_trapezoid(upsampled(samples, 8), dx=1 / (8 * rate_hz))
    return float(np.abs(velocity_gs[7::8]).max() * GAL_PER_G)


def jma_gain(frequency_hz: ArrayLike) -> Floats:
    f = np.asarray(frequency_hz, float)
    x = f / 10
    high = 1 + 0.694 * x**2 + 0.241 * x**4 + 0.0557 * x**6
    high += 0.009664 * x**8 + 0.00134 * x**10 + 0.000155 * x**12
    gain: Floats = np.sqrt(1 / f) * np.sqrt(1 - np.exp(-((f / 0.5) ** 3))) / np.sqrt(high)
    return gain


def jma_a0_gal(components_g: ArrayLike, rate_hz: float, padding_s: float) -> float:
    rows_gal = np.asarray(components_g, float) * GAL_PER_G
    size = rows_gal.shape[1] + round(padding_s * rate_hz)
    gain = np.append(0, jma_gain(fft.rfftfreq(size, 1 / rate_hz)[1:]))
    filtered = fft.irfft(fft.rfft(rows_gal, size) * gain, size)
    return float(np.sort(np.linalg.norm(filtered, axis=0))[-round(0.3 * rate_hz)])
