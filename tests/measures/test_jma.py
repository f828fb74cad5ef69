import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from obewatch.measures.jma import (
    held_level,
    jma_a0_gal,
    jma_class,
    jma_gain,
    jma_intensity,
    mmi_from_a0,
)
from verification import reference
from verification.reference import GAL_PER_G, sine


def a0_for(intensity):
    return 10 ** ((intensity - 0.94) / 2)


def shaking(seed):
    return np.random.default_rng(seed).normal(0, 0.1, (3, 2000)) * np.hanning(2000)


def test_the_gain():
    assert jma_gain(1.0) == pytest.approx(0.99637, abs=5e-6)
    assert jma_gain(0.0) == 0
    frequency_hz = np.geomspace(0.01, 100, 200)
    assert jma_gain(frequency_hz) == pytest.approx(reference.jma_gain(frequency_hz), rel=1e-9)


@pytest.mark.parametrize("rate_hz", [50, 100, 200])
@pytest.mark.parametrize("frequency_hz", [0.5, 1, 5, 15])
def test_motion_in_a_circle_gives_its_radius_times_the_gain(frequency_hz, rate_hz):
    rows = [sine(0.1, frequency_hz, 120, rate_hz, ramp_s=40, phase=p) for p in (0, np.pi / 2)]
    expected = 0.1 * GAL_PER_G * reference.jma_gain(frequency_hz)
    assert jma_a0_gal(rows, rate_hz) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rate_hz", [100, 200])
def test_the_level_is_the_one_held_for_three_tenths_of_a_second(rate_hz):
    # With long rest after the shaking, it does not matter how the transform is padded.
    rows = np.pad(shaking(1), ((0, 0), (0, 100 * rate_hz)))
    expected = reference.jma_a0_gal(rows, rate_hz, padding_s=0)
    assert jma_a0_gal(rows, rate_hz) == pytest.approx(expected, rel=1e-4)


@given(st.lists(st.floats(0, 1e6, width=32), min_size=12, max_size=60))
@settings(deadline=None)
def test_the_held_level_is_that_of_a_sort(squares):
    assert held_level(np.array(squares, np.float32), 40) == math.sqrt(sorted(squares)[-12])


def test_a_record_shorter_than_that_has_none():
    assert jma_a0_gal(shaking(1)[:, 1000:1029], 100) is None
    assert jma_a0_gal(shaking(1)[:, 1000:1030], 100) > 0


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.integers(0, 2**32 - 1), st.floats(0.01, 10))
def test_it_scales_and_ignores_how_the_sensor_is_turned(seed, scale):
    turned = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3)).as_matrix()
    expected = scale * jma_a0_gal(shaking(seed), 100)
    assert jma_a0_gal(scale * turned @ shaking(seed), 100) == pytest.approx(expected, rel=1e-4)


def test_the_input_is_left_alone():
    rows = shaking(1).astype(np.float32)
    jma_a0_gal(rows, 100)
    assert np.array_equal(rows, shaking(1).astype(np.float32))


@pytest.mark.parametrize(
    ("a0_gal", "intensity"),
    [
        (127.85, 5.1),
        (a0_for(4.4949), 4.4),
        (a0_for(4.4951), 4.5),
        (a0_for(4.5899), 4.5),
        (a0_for(5.9951), 6.0),
        (a0_for(-1.27), -1.2),
    ],
)
def test_intensity_is_rounded_to_hundredths_and_then_cut(a0_gal, intensity):
    assert jma_intensity(a0_gal) == intensity


def test_every_tenth_comes_out_exactly():
    for tenths in range(80):
        assert jma_intensity(a0_for(tenths / 10)) == tenths / 10
    assert math.copysign(1, jma_intensity(a0_for(-0.04))) == 1


@pytest.mark.parametrize(
    ("start", "below", "name"),
    [
        (0.5, "0", "1"),
        (1.5, "1", "2"),
        (2.5, "2", "3"),
        (3.5, "3", "4"),
        (4.5, "4", "5-"),
        (5.0, "5-", "5+"),
        (5.5, "5+", "6-"),
        (6.0, "6-", "6+"),
        (6.5, "6+", "7"),
    ],
)
def test_where_each_class_begins(start, below, name):
    assert jma_class(jma_intensity(a0_for(start - 0.0049))) == name
    assert jma_class(jma_intensity(a0_for(start - 0.0051))) == below


def test_mercalli_keeps_to_its_scale():
    assert mmi_from_a0(100) == pytest.approx(6.69)
    assert (mmi_from_a0(0.01), mmi_from_a0(1e5)) == (1, 12)
