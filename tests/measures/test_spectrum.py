import math

import numpy as np
import pytest

from obewatch.measures.spectrum import (
    fourier_spectrum,
    response_spectrum,
    spectrum_intensity_cms,
    standard_frequencies,
)
from verification.reference import GAL_PER_G, peak_responses, sine, times_s, upsampled


def shaking(rate_hz):
    """Noise below 0.4 times the rate, as a digitiser's filter leaves it."""
    count = 20 * rate_hz
    spectrum = np.fft.rfft(np.random.default_rng(3).normal(0, 0.1, count))
    spectrum[int(0.4 * count) :] = 0
    return np.fft.irfft(spectrum) * np.hanning(count)


@pytest.mark.parametrize("rate_hz", [40, 100, 200, 1000])
@pytest.mark.parametrize("frequency_hz", [1, 2.5, 10])
def test_resonance_at_any_rate(frequency_hz, rate_hz):
    samples = sine(0.1, frequency_hz, 60, rate_hz, ramp_s=5, phase=0.3)
    assert response_spectrum(samples, rate_hz, frequency_hz) == pytest.approx([1], rel=0.006)


@pytest.mark.parametrize("rate_hz", [50, 100, 200])
def test_against_ideal_upsampling_in_double_precision(rate_hz):
    frequency_hz, samples = standard_frequencies(rate_hz), shaking(rate_hz)
    fine = upsampled(np.pad(samples, (0, 5 * rate_hz)), 32)
    exact = peak_responses(fine, 32 * rate_hz, frequency_hz)
    found = response_spectrum(samples, rate_hz, frequency_hz)
    # Twenty steps to a cycle lose up to 0.8 % to straight lines and 1.2 % between steps.
    assert found == pytest.approx(exact, rel=0.021)
    low = frequency_hz <= 10
    assert found[low] == pytest.approx(exact[low], rel=0.006)


def test_a_stiff_oscillator_follows_the_ground():
    samples = sine(0.1, 2, 20, 100, ramp_s=5)
    assert response_spectrum(samples, 100, [100, 500]) == pytest.approx(0.1, rel=1e-3)


def test_a_peak_after_the_end_of_the_record_is_found():
    omega, impulse_gs = 2 * math.pi * 0.2, 0.01
    found = response_spectrum([1.0], 100, 0.2, damping=0)
    assert found == pytest.approx([omega * impulse_gs], rel=1e-3)


def test_frequencies_may_come_in_any_order():
    rising = response_spectrum(shaking(100), 100, [1, 5, 9])
    assert np.array_equal(response_spectrum(shaking(100), 100, [9, 1, 5]), rising[[2, 0, 1]])


@pytest.mark.parametrize(("rate_hz", "highest_hz"), [(50, 20), (100, 40), (200, 50)])
def test_the_standard_frequencies_stop_short_of_nyquist(rate_hz, highest_hz):
    frequency_hz = standard_frequencies(rate_hz)
    assert frequency_hz[[0, -1]] == pytest.approx([0.2, highest_hz])
    assert (np.diff(frequency_hz) > 0).all()


def test_spectrum_intensity_of_a_steady_sine():
    period_s, forcing = np.linspace(0.1, 2.5, 2401), 2 * np.pi * 1.5
    omega = 2 * np.pi / period_s
    velocity = 0.1 * GAL_PER_G * forcing / np.hypot(omega**2 - forcing**2, 0.4 * omega * forcing)
    found = spectrum_intensity_cms(sine(0.1, 1.5, 120, 100, ramp_s=50), 100)
    assert found == pytest.approx(np.trapezoid(velocity, period_s) / 2.4, rel=1e-3)


@pytest.mark.parametrize("rate_hz", [40, 100, 200])
@pytest.mark.parametrize("count", [1, 70_000])
def test_an_impulse_has_a_flat_fourier_spectrum(count, rate_hz):
    frequency_hz, amplitude_cms = fourier_spectrum(np.pad([0.5], (count - 1, 0)), rate_hz)
    assert amplitude_cms == pytest.approx(0.5 * GAL_PER_G / rate_hz)
    assert frequency_hz[0] == pytest.approx(0.2, rel=0.01)
    assert 0.89 < frequency_hz[-1] / min(50.2, 0.4 * rate_hz) <= 1


def test_the_fourier_spectrum_of_a_bell():
    width_s = 0.02
    samples = 0.1 * np.exp(-0.5 * ((times_s(100, 200) - 30) / width_s) ** 2)
    frequency_hz, amplitude_cms = fourier_spectrum(samples, 200)
    area_cms = 0.1 * GAL_PER_G * width_s * math.sqrt(2 * math.pi)
    expected = area_cms * np.exp(-0.5 * (2 * np.pi * frequency_hz * width_s) ** 2)
    low = frequency_hz <= 10
    assert amplitude_cms[low] == pytest.approx(expected[low], rel=0.005)
