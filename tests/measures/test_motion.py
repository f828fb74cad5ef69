import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.measures.motion import arias_ms, pga_g, pgv_cms, strong_motion
from verification.reference import GAL_PER_G, sine, times_s


def test_pga_is_the_largest_sample_of_either_sign():
    assert pga_g([0.1, -0.3, 0.2]) == 0.3


def test_arias_intensity_of_a_sine():
    expected = math.pi / (2 * 9.80665) * (0.1 * 9.80665) ** 2 / 2 * 10
    assert arias_ms(sine(0.1, 2, 10, 100), 100) == pytest.approx(expected)


@pytest.mark.parametrize("frequency_hz", [0.2, 1, 10])
def test_pgv_of_a_sine(frequency_hz):
    samples = sine(0.1, frequency_hz, 200, 200, ramp_s=80)
    expected = 0.1 * GAL_PER_G / (2 * math.pi * frequency_hz)
    assert pgv_cms(samples, 200) == pytest.approx(expected, rel=1e-3)


def test_the_pgv_filter_passes_half_the_power_at_its_corner():
    unfiltered = 0.001 * GAL_PER_G / (2 * math.pi * 0.05)
    found = pgv_cms(sine(0.001, 0.05, 3000, 10, ramp_s=1200), 10)
    assert found == pytest.approx(unfiltered / math.sqrt(2), rel=1e-3)


def test_an_offset_does_not_integrate_without_bound():
    short, long = (pgv_cms(np.full(length_s * 100, 1e-4), 100) for length_s in (200, 2000))
    assert long == pytest.approx(short, rel=1e-3)
    assert long < 1e-4 * GAL_PER_G * 5


def test_duration_and_rms_of_steady_shaking():
    samples = np.pad(sine(0.1, 2, 20, 100), (700, 1900))
    assert strong_motion(samples, 100) == pytest.approx((18, 0.1 / math.sqrt(2)), rel=1e-6)


def test_duration_of_a_decay():
    duration_s, _ = strong_motion(np.exp(-times_s(60, 200) / 4), 200)
    assert duration_s == pytest.approx(2 * math.log(19), rel=1e-5)


def test_silence_has_no_duration():
    assert strong_motion(np.zeros(100), 100) is None


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.integers(0, 2**32), st.floats(0.01, 10), st.integers(0, 500))
def test_scale_sign_and_rest_before_the_record(seed, scale, lead):
    samples = np.diff(np.random.default_rng(seed).normal(0, 0.1, 1000) * np.hanning(1000))
    other = np.pad(-scale * samples, (lead, 0))
    duration_s, rms_g = strong_motion(samples, 100)
    assert strong_motion(other, 100) == pytest.approx((duration_s, scale * rms_g))
    assert arias_ms(other, 100) == pytest.approx(scale**2 * arias_ms(samples, 100))
    assert pgv_cms(other, 100) == pytest.approx(scale * pgv_cms(samples, 100), rel=1e-3)
