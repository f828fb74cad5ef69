"""Each threshold of the cross-checks, a little to either side. The values are spelled out."""

import numpy as np
import pytest

from obewatch.engine.event import axes
from tests.support import plant
from tests.support.plant import FREE, ROOF, SECOND, TIME_S, WEST, added, sine, still
from tests.support.quakes import RATE_HZ

both_sides = pytest.mark.parametrize("factor", [0.9, 1.1])
T = TIME_S[:RATE_HZ]


def second(east, north, up, frequencies_hz=(3, 4, 5)):
    return np.reshape((east, north, up), (3, 1)) * np.sin(2 * np.pi * np.outer(frequencies_hz, T))


def is_suspect(*seconds_g):
    """Whether the last of these seconds is, when they follow quiet ones."""
    rows_g = np.hstack([np.full((3, 2 * RATE_HZ), 1e-6), *seconds_g]).astype(np.float32)
    axes.examine(rows_g, 2, float(RATE_HZ), 0.01, found := axes.blank_seconds(rows_g, RATE_HZ))
    return bool(found["axes"][-1])


@both_sides
def test_spread(factor):
    across_g = 0.3 * factor * 0.1 / 2**0.5
    assert is_suspect(second(0.3, across_g, across_g)) == (factor < 1)


@both_sides
def test_spread_of_a_steep_line(factor):
    across_g = 0.3 * factor * 0.025 / 2**0.5
    assert is_suspect(second(across_g, across_g, 0.3, (4, 5, 3))) == (factor < 1)


def test_a_steep_line_straight_after_other_shaking_is_no_p_wave():
    steep_g = second(0.01, 0.01, 0.3)
    assert not is_suspect(steep_g, steep_g)
    assert is_suspect(second(0.02, 0.02, 0.01), steep_g)


@both_sides
def test_how_steep_a_line_must_be(factor):
    angle, rows_g = np.radians(18 * factor), second(0, 0.015, 0.3, (3, 4, 3))
    rows_g[0], rows_g[2] = np.sin(angle) * rows_g[2], np.cos(angle) * rows_g[2]
    assert is_suspect(rows_g) == (factor > 1)


@both_sides
def test_spread_of_a_jagged_signal(factor):
    across_g = 0.3 * factor * 0.2 / 2**0.5
    assert is_suspect(second(0.3, across_g, across_g, (50, 4, 5))) == (factor < 1)


@both_sides
def test_a_slow_swing_is_fitted_over_several_seconds(factor):
    time_s = TIME_S[: 4 * RATE_HZ]
    rows_g = 0.1 * np.sin(np.outer((5, 7, 9), time_s)) * np.where(time_s < 3, 1, 0.001)
    rows_g[0, -RATE_HZ:] = 0.1 * np.sin(2 * np.pi * 0.75 * factor * (T - 0.5) + np.pi / 4)
    assert is_suspect(rows_g) == (factor > 1)


@both_sides
def test_still_axis(factor):
    assert is_suspect(second(0.3, 0.2, 0.2 * 0.05 * factor, (3, 4, 4))) == (factor < 1)


@both_sides
def test_growth(factor):
    unconfirmed_g = second(0.3, np.nan, np.nan)
    assert is_suspect(unconfirmed_g / (15 * factor), unconfirmed_g) == (factor > 1)


@both_sides
def test_a_fault_lasts_while_it_keeps_its_size(factor):
    assert is_suspect(second(0.3, 0, 0), second(0.15 * factor, 0.03, 0.03)) == (factor > 1)


@both_sides
def test_a_fault_lasts_until_the_shaking_outgrows_it(factor):
    across_g = 0.3 * factor * 0.6 / 2**0.5
    assert is_suspect(second(0.3, 0, 0), second(0.3, across_g, across_g)) == (factor < 1)


def shaking(size_g, seconds=6):
    """Round motion. At 0.1 g it exceeds the OBE, and under 0.025 g it has no CAV."""
    taper = np.hanning(seconds * RATE_HZ)
    rows_g = still()
    for gains, frequency_hz in zip(np.eye(3), (3, 4, 5), strict=True):
        rows_g = added(rows_g, sine(size_g, frequency_hz, seconds) * taper, gains, 30)
    return rows_g


def swell(size_g):
    """Round shaking of this RMS, which is too slow to exceed the OBE."""
    turn = np.pi * TIME_S[: 10 * RATE_HZ]
    rows_g = added(still(), size_g * np.sin(turn), (0.1, 1, 0), 30)
    return added(rows_g, size_g * np.cos(turn), (0, 0, 1), 30)


def verdict(motions_g):
    return plant.live(motions_g, 10).verdicts[-1]


@both_sides
def test_dead_axis(factor):
    """A quick tone gives the other axes their peaks, and next to no response up to 10 Hz."""
    quick_g = sine(0.5, 47, 0.3) * np.hanning(60)
    rows_g = added(shaking(0.02) * [[1], [1], [0.25 * factor]], quick_g, (1, 0, 0), 32.5)
    rig = plant.live({FREE: added(rows_g, quick_g, (0, 1, 0), 33.5)}, 10)
    assert (FREE + "Z" in plant.suspects(rig)) == (factor < 1)


@both_sides
@pytest.mark.parametrize(("witness", "times"), [(WEST, 5), (ROOF, 10), (SECOND, 20)])
def test_how_much_quieter_a_voter_may_be(witness, times, factor):
    rig = plant.live({FREE: shaking(0.1 / times / factor), witness: shaking(0.1)}, 10)
    assert set(plant.suspects(rig).values()) == ({"too_quiet"} if factor > 1 else set())


@both_sides
@pytest.mark.parametrize(("witness", "gain"), [(WEST, 3), (ROOF, 1.5)])
def test_how_much_shaking_matters(witness, gain, factor):
    at_limit_g = 0.16 / (2 / np.pi * 2.9)  # the tapered sine's CAV, less its gated ends
    found = verdict({FREE: still(), witness: shaking(at_limit_g / gain * factor)})
    assert found == ("indeterminate" if factor > 1 else "not_exceeded")


@both_sides
@pytest.mark.parametrize(("gains", "times"), [((0.5, 0, 0), 20), ((0.06, 0.06, 0.06), 2)])
def test_how_large_a_signal_a_witness_bears_out(gains, times, factor):
    size_g = np.linalg.norm(gains) / 2**0.5 / times / factor
    found = verdict({FREE: added(still(), sine(1, 3, 10), gains, 30), WEST: swell(size_g)})
    assert found == ("exceeded" if factor < 1 else "indeterminate")


@both_sides
def test_how_little_of_the_shaking_such_a_sensor_may_show(factor):
    witness_g = swell(0.03)
    free_g = added(0.1 * factor * witness_g, sine(0.3, 3, 10), (1, 0, 0), 30)
    assert verdict({FREE: free_g, WEST: witness_g}) == (
        "exceeded" if factor < 1 else "indeterminate"
    )
