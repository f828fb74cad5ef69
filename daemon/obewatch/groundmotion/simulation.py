"""Boore's stochastic method: windowed noise, shaped to the spectrum of a point source."""

import math
from collections.abc import Sequence

import numpy as np

from obewatch.core.units import GAL_PER_G
from obewatch.errors import located
from obewatch.groundmotion.attenuation import Floats, require_between
from obewatch.groundmotion.parameters import KOREA, Parameters

MAGNITUDES = (2.0, 8.5)
DISTANCES_KM = (1.0, 1000.0)
RATE_HZ = 200.0

_RADIATION, _FREE_SURFACE, _PARTITION = 0.55, 2.0, 0.707
# The envelope peaks at ε of its nominal length, and has fallen to η at that length.
_EPSILON, _ETA = 0.2, 0.05
# Run on to 0.4 % of the peak, so that the coda fades out instead of stopping.
_ENVELOPE_END = 1.5


def _moment_dyne_cm(magnitude: float) -> float:
    return math.pow(10, 1.5 * magnitude + 16.05)


def corner_frequency_hz(magnitude: float, parameters: Parameters = KOREA) -> float:
    """Brune's corner, fc = 4.906e6 β (Δσ/M0)^⅓."""
    stress_per_moment = parameters.stress_drop_bar / _moment_dyne_cm(magnitude)
    return 4.906e6 * parameters.shear_velocity_kms * math.cbrt(stress_per_moment)


def duration_s(magnitude: float, distance_km: float, parameters: Parameters = KOREA) -> float:
    """How long the strong shaking lasts: the rupture, and scattering along the path."""
    source_s = 1 / corner_frequency_hz(magnitude, parameters)
    return source_s + parameters.path_duration_s_per_km * distance_km


def fourier_amplitude_cms(
    frequency_hz: Floats, magnitude: float, distance_km: float, parameters: Parameters = KOREA
) -> Floats:
    """One horizontal component's acceleration spectrum.

    C M0 (2πf)² / (1 + (f/fc)²) · G(R) · exp(−πfR / Qβ) · exp(−πκf), with Q = Q0 f^n, and G
    falling as 1/R to the crossover and as 1/√R beyond.
    """
    beta = parameters.shear_velocity_kms
    # 1e-20 turns km⁴ into cm⁴.
    scale = 1e-20 * _RADIATION * _FREE_SURFACE * _PARTITION
    scale /= 4 * math.pi * parameters.density_gcm3 * beta**3
    corner_hz = corner_frequency_hz(magnitude, parameters)
    source = (2 * np.pi * frequency_hz) ** 2 / (1 + (frequency_hz / corner_hz) ** 2)
    spreading = 1 / math.sqrt(distance_km * min(distance_km, parameters.crossover_km))
    path_loss = frequency_hz ** (1 - parameters.q_exponent) * distance_km / (parameters.q0 * beta)
    damping: Floats = np.exp(-np.pi * (path_loss + parameters.kappa_s * frequency_hz))
    return scale * _moment_dyne_cm(magnitude) * spreading * source * damping


def _envelope(fraction: Floats) -> Floats:
    """Saragoni and Hart's window, against time as a fraction of its nominal length."""
    power = -_EPSILON * math.log(_ETA) / (1 + _EPSILON * (math.log(_EPSILON) - 1))
    rise = fraction / _EPSILON
    return (rise * np.exp(1 - rise)) ** power


def simulate(
    magnitude: float,
    distance_km: float,
    *,
    seed: int | Sequence[int],
    rate_hz: float = RATE_HZ,
    parameters: Parameters = KOREA,
) -> tuple[Floats, Floats, Floats]:
    """East, north and vertical acceleration in g, a whole number of seconds long.

    The magnitude is moment magnitude and the distance hypocentral. Only S waves are modelled.
    """
    with located("cannot simulate this earthquake"):
        require_between("magnitude", magnitude, *MAGNITUDES)
        require_between("distance in km", distance_km, *DISTANCES_KM)
    window_s = 2 * duration_s(magnitude, distance_km, parameters)
    # The zero-phase shaping spreads both ways in time, so pad to keep it from wrapping round.
    pad_s = 0.5 + 0.5 / corner_frequency_hz(magnitude, parameters)
    samples = round(math.ceil(_ENVELOPE_END * window_s + 2 * pad_s) * rate_hz)
    fraction = (np.arange(samples) / rate_hz - pad_s) / window_s
    envelope = _envelope(np.where(fraction < _ENVELOPE_END, fraction.clip(min=0), 0))

    noise = np.fft.rfft(np.random.default_rng(seed).standard_normal((3, samples)) * envelope)
    noise /= np.sqrt(np.mean(np.abs(noise) ** 2, axis=1, keepdims=True))
    frequency_hz = np.arange(noise.shape[1], dtype=np.float64) * rate_hz / samples
    target = fourier_amplitude_cms(frequency_hz, magnitude, distance_km, parameters)
    east, north, up = np.fft.irfft(noise * target, samples) * rate_hz / GAL_PER_G
    return east, north, up * parameters.vertical_ratio
