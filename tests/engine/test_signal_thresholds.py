"""The finer thresholds of the axes, the witnesses and steady vibration, from both sides."""

import numpy as np
import pytest

from obewatch.engine.channel import state, steadiness, vibration
from obewatch.engine.event import axes
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.event.witnesses import SensorRecord
from obewatch.engine.evidence import Motion
from tests.engine.test_cross_check_thresholds import T, is_suspect, second
from tests.engine.test_thresholds import blocks_of_noise, buffer_of, detector, rest, sides, sine
from tests.support.quakes import RATE_HZ, SENSOR, START_S, at
from tests.support.rig import settings

# ---- A sensor's axes


def is_abrupt(row_g):
    """The signal follows two seconds of background."""
    return axes.growth(np.float32(row_g), 2 * RATE_HZ, len(row_g), 200.0) > 15


def alternating(count):
    return (-1.0) ** np.arange(count)


@sides(0.114, 0.124)
def test_a_signal_that_takes_a_tenth_of_a_second_to_half_its_peak_has_built_up(value, past):
    ramp = np.clip((np.arange(800) / RATE_HZ - 2) / (2 * value), 0, 1)
    assert is_abrupt(ramp + 0.01 * alternating(800)) != past


@sides(10, 11)
def test_and_so_have_changes_that_begin_over_50_ms_before_the_largest(value, past):
    changes = np.zeros(800)
    changes[[500 - value, 500]] = 0.1, 1
    assert is_abrupt(1 + changes.cumsum()) != past


@sides(0.24, 0.26)
def test_noise_has_risen_at_a_quarter_of_its_peak(value, past):
    assert is_abrupt(np.repeat([1e-3, value, 1], [400, 100, 100]) * alternating(600)) == past


@sides(2, 3)
def test_a_slow_swing_is_fitted_with_the_three_seconds_before_it(value, past):
    swing_g, lull_g = second(0, 0.001, 0.001), np.full((3, value * RATE_HZ), 1e-6)
    swing_g[0] = 0.1 * np.sin(np.pi * T)
    assert is_suspect(second(0.05, 0.05, 0.05), lull_g, swing_g) == past


def components(rows_g, **fields):
    """Whole seconds of motion, all of them loud."""
    results = []
    for letter, row_g in zip("ENZ", np.float32(rows_g), strict=True):
        by_second_g = row_g.reshape(-1, RATE_HZ)
        rows = np.zeros(len(by_second_g), state.ROW)
        rows["second"], rows["summed"] = START_S + np.arange(len(rows)), RATE_HZ
        rows["peak_g"] = rows["high_g"] = np.abs(by_second_g).max(axis=1)
        rows["sum_g2"] = (by_second_g**2).sum(axis=1)
        for name, value in fields.items():
            rows[name] = value
        motion = Motion(at(0), 200.0, row_g)
        results.append(
            ComponentResult(SENSOR + letter, letter == "Z", None, 200.0, rows=rows, motion=motion)
        )
    return results


def faults(second_g, **fields):
    rows_g = np.hstack([np.full((3, 2 * RATE_HZ), 1e-6), second_g])
    return [each.fault for each in axes.suspect_signals(components(rows_g, **fields), 0.01)]


@sides(0.965, 0.975)
def test_a_line_within_14_degrees_of_an_axis_is_that_axis(value, past):
    second_g = 0.3 * second(value, (1 - value**2) ** 0.5, 0, (3, 3, 3))
    assert faults(second_g) == ["one_axis" if past else "same_signal"]


@sides(0.058, 0.062)
def test_a_signal_is_suspect_from_twice_the_steady_vibration(value, past):
    assert bool(faults(second(value, 0, 0), vibration_peak_g=0.03)) == past


# ---- Witnesses


def witness(rows_g, role="foundation", **fields):
    config = settings(["XX.FF..HN", {"id": SENSOR, "role": role}])
    return SensorRecord(config.sensors[1], components(rows_g, **fields), config)


@sides(0.95, 1.05)
@pytest.mark.parametrize(("role", "peak_g"), [("foundation", 0.01), ("structure", 0.02)])
def test_how_much_motion_shows_that_the_ground_shook(role, peak_g, value, past):
    found = witness(value * peak_g * second(1, 1, 1), role)
    assert found.near_shaking_s == ({START_S - 1, START_S, START_S + 1} if past else set())


@sides(198, 199)
def test_a_witness_may_lack_one_sample_of_a_second(value, past):
    rows_g = np.hstack([second(0.002, 0.002, 0.002), second(0.001, 0.001, 0.001)])
    assert bool(witness(rows_g, summed=value).watched_s) == past


# ---- Steady vibration


def holding(samples_g, **fields):
    arrays = buffer_of().arrays
    arrays.raw_g[: len(samples_g)], arrays.cursor["stored"] = samples_g, len(samples_g)
    for name, value in fields.items():
        arrays.detector[name] = value
    return arrays


@sides(79, 80)
def test_a_machine_s_start_is_held_for_0_4_s(value, past):
    arrays = holding(sine(0.02, 31, 1), held_from=200 - value, held_peak_g=0.02)
    assert vibration.screen_onset(arrays, 0, 200) != past


@sides(2.9, 3.1)
def test_a_machine_has_stopped_when_four_seconds_hold_under_half_of_it(value, past):
    samples_g = np.concatenate([sine(0.02, 30, 3), rest(value)])
    arrays = holding(samples_g, vibration_g=0.02)
    vibration.learn(arrays, len(samples_g))
    assert (arrays.detector[0].vibration_g < 0.02) == past


@sides(31, 32)
def test_a_feed_that_begins_loud_is_surveyed_for_32_s(value, past):
    samples_g = blocks_of_noise([0.005, 0.0065] * 4, 4)[: value * RATE_HZ]
    assert buffer_of(samples_g).arrays.detector[0].surveyed == past


@sides(245, 255)
def test_lines_are_sought_up_to_250_hz(value, past):
    (det, own), time_s = detector(), np.arange(1000) / 1000
    own.rate_hz = 1000
    vibration._adopt_lines(det, own, np.float32(0.02 * np.sin(2 * np.pi * value * time_s)))
    assert bool(det.vibration_g) != past


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("away", "compared"), [(2, False), (3, True), (6, True), (7, False)])
def test_a_line_is_compared_with_the_bins_from_three_to_six_away(side, away, compared):
    power_g2 = np.ones(40)
    power_g2[[20, 20 + side * away]] = 1000, 5
    assert steadiness.prominence(power_g2, 20) == (500 if compared else 1000)
