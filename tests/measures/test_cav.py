import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.measures.cav import cav_gs, cav_range_gs, standardized_cav_gs
from verification.reference import sine

RATE = 100


def seconds_at(*levels_g):
    """A square wave at each level for one second."""
    return np.repeat(levels_g, RATE) * np.tile([1, -1], len(levels_g) * RATE // 2)


def bursts(seed, count):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.008, count) * rng.choice([0.3, 1, 3], count)


@pytest.mark.parametrize("measure", [cav_gs, standardized_cav_gs])
def test_a_sine_over_ten_seconds(measure):
    assert measure(sine(0.1, 1, 10, 200), 200) == pytest.approx(2 / math.pi, rel=1e-4)


def test_only_seconds_above_the_gate_count():
    samples = seconds_at(0.02, 0.1, 0.01, 0.05)
    assert standardized_cav_gs(samples, RATE) == pytest.approx(0.15)
    assert standardized_cav_gs(samples, RATE, 0.015) == pytest.approx(0.17)
    assert cav_gs(samples, RATE) == pytest.approx(0.18)


def test_the_gate_is_strict():
    assert standardized_cav_gs(seconds_at(0.025), RATE) == 0
    assert standardized_cav_gs(seconds_at(np.nextafter(0.025, 1)), RATE) == pytest.approx(0.025)


@pytest.mark.parametrize("at", [100, 150, 199])
def test_one_sample_above_the_gate_brings_in_its_whole_second(at):
    samples = seconds_at(0.001, 0.01, 0.002)
    samples[at] = -0.03
    assert standardized_cav_gs(samples, RATE) == pytest.approx(0.99 * 0.01 + 0.01 * 0.03)


def test_an_unfinished_second_counts():
    assert standardized_cav_gs(seconds_at(0, 0.1)[:130], RATE) == pytest.approx(0.03)


def test_windows_follow_the_clock_and_not_the_first_sample():
    samples = seconds_at(0.01, 0.1, 0.02)
    assert standardized_cav_gs(samples, RATE, start_s=7.0) == pytest.approx(0.1)
    expected = 0.25 * 0.01 + 0.1 + 0.75 * 0.02
    assert standardized_cav_gs(samples, RATE, start_s=7.25) == pytest.approx(expected)


@pytest.mark.parametrize("second", [0, -86400, 1_562_383_200, 4_000_000_000])
def test_a_sample_exactly_on_a_second_begins_it(second):
    for hundredths in range(1, 100):
        samples = np.full(300, 0.01)
        samples[: 100 - hundredths] = 0
        samples[100 - hundredths] = 0.11
        found = standardized_cav_gs(samples, RATE, start_s=second + hundredths / 100)
        assert found == pytest.approx(0.011), hundredths


def test_nothing_gives_zero():
    assert standardized_cav_gs([], RATE) == 0
    assert cav_range_gs(np.zeros(300), RATE) == (0, 0)


def test_the_range_runs_from_one_window_to_two():
    assert cav_range_gs(seconds_at(0.02, 0.1, 0.02), RATE) == pytest.approx((0.1, 0.12))


records = st.builds(bursts, st.integers(0, 2**32), st.integers(1, 1500))
rates = st.sampled_from([40, 62.5, 100, 128, 200])
starts_ms = st.integers(0, 999)


@settings(deadline=None, derandomize=True)
@given(records, rates, starts_ms)
def test_it_matches_the_definition_sample_by_sample(samples, rate_hz, start_ms):
    windows = {}
    for n, value in enumerate(samples):
        second = (start_ms * int(2 * rate_hz) + 2000 * n) // (1000 * int(2 * rate_hz))
        windows.setdefault(second, []).append(abs(value))
    expected = sum(sum(window) for window in windows.values() if max(window) > 0.025) / rate_hz
    assert standardized_cav_gs(samples, rate_hz, start_s=start_ms / 1000) == pytest.approx(expected)


@settings(deadline=None, derandomize=True)
@given(records, rates, starts_ms)
def test_it_only_grows_and_stays_inside_its_bounds(samples, rate_hz, start_ms):
    start_s = start_ms / 1000
    whole = standardized_cav_gs(samples, rate_hz, start_s=start_s)
    low, high = cav_range_gs(samples, rate_hz, start_s=start_s)
    assert low <= whole <= high <= cav_gs(samples, rate_hz) + 1e-12
    half = samples[: len(samples) // 2]
    assert standardized_cav_gs(half, rate_hz, start_s=start_s) <= whole + 1e-12
    assert standardized_cav_gs(-samples, rate_hz, start_s=start_s) == whole
