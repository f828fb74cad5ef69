"""A sensor or an axis that misses a part of the shaking cannot clear the event."""

import numpy as np
import pytest

from tests.support.plant import (
    EAST,
    FREE,
    GAINS,
    PEAK_S,
    ROOF,
    SECOND,
    TIME_S,
    WEST,
    added,
    analyzed,
    live,
    sine,
    site,
    still,
    strong,
    suspects,
    weak,
)
from tests.support.quakes import RATE_HZ

both_sides = pytest.mark.parametrize("factor", [0.9, 1.1])


def outside(start_s, stop_s):
    return (start_s > TIME_S) | (stop_s <= TIME_S)


def round_motion(envelope_g, frequencies_hz=(3, 4, 5)):
    return envelope_g * np.sin(2 * np.pi * np.outer(frequencies_hz, TIME_S))


def level(size_g, start_s=25, stop_s=45):
    """It builds up and decays over 4 s."""
    return size_g * np.clip(np.minimum(TIME_S - start_s, stop_s - TIME_S) / 4, 0, 1)


def blow(size_g, start_s, seconds=8, gains=(1, 0.6, 0.8)):
    rows_g = still()
    for axis_gains, frequency_hz in zip(np.diag(gains), (7, 8, 9), strict=True):
        decay = np.exp(-8 / seconds * TIME_S[: int(seconds * RATE_HZ)])
        rows_g = added(rows_g, sine(size_g, frequency_hz, seconds) * decay, axis_gains, start_s)
    return rows_g


@pytest.mark.parametrize("seed", range(8))
def test_a_voter_that_is_unplugged_for_a_part_of_the_shaking_cannot_clear_it(seed):
    random, ground_g = np.random.default_rng(seed), 0.12 * strong()
    cut_s = PEAK_S + random.uniform(-3, 1)
    free_g = ground_g * outside(*[(0, cut_s), (cut_s, 99), (cut_s - 3, cut_s + 3)][seed % 3])
    others = random.choice([WEST, EAST, ROOF], random.integers(1, 4), replace=False)
    motions_g = {FREE: free_g} | {name: GAINS[name] * ground_g for name in others}
    assert live(motions_g | {FREE: ground_g}).verdicts == ["not_exceeded"]
    rig = live(motions_g, random.choice([0.25, 1, 3.3]))
    assert (rig.verdicts, suspects(rig)[FREE + "E"]) == (["indeterminate"], "too_quiet")


def test_the_reasons_say_when_an_input_was_silent_and_who_shook():
    ground_g = 0.12 * strong()
    free_g = ground_g * outside(PEAK_S, 99)
    reason = analyzed({FREE: free_g, WEST: ground_g}).document.reasons[0]
    assert reason.startswith(f"{FREE}: It showed next to nothing in ")
    assert reason.endswith(
        f"s from 00:00:41 UTC, while the ground shook at {WEST}. Check its cable and power"
    )
    free_g[1:] = ground_g[1:]
    other = analyzed({FREE: free_g}).document.reasons[0]
    assert other.endswith("s from 00:00:41 UTC, and may have a loose connection")


@pytest.mark.parametrize("by_s", [-8, -3, 3, 8])
@pytest.mark.parametrize("ground_g", [weak, lambda: 0.12 * strong()])
def test_a_clock_that_is_off_is_no_unplugged_sensor(ground_g, by_s):
    rig = live(site(ground_g(), np.roll(ground_g(), by_s * RATE_HZ, axis=1)))
    assert (rig.verdicts, suspects(rig)) == (["not_exceeded"], {})


@pytest.mark.parametrize("other", [WEST, ROOF])
@pytest.mark.parametrize("start_s", [PEAK_S - 12, PEAK_S + 9])
@pytest.mark.parametrize("source", ["knock", "dropped load", "machine"])
def test_what_moves_only_the_one_witness_casts_no_doubt(source, start_s, other):
    rumble_g = round_motion(level(0.03, start_s, start_s + 6), (31, 37, 43))
    local_g = {"knock": blow(0.05, start_s, 1), "dropped load": blow(0.8, start_s)}
    rig = live({FREE: weak(), other: GAINS[other] * weak() + local_g.get(source, rumble_g)})
    assert (rig.verdicts, suspects(rig)) == (["not_exceeded"], {})


def test_a_blow_that_two_foundations_feel_is_no_dropped_load():
    load_g = blow(0.8, 30.5)
    assert live({FREE: still(), WEST: load_g}).verdicts == ["not_exceeded"]
    assert live({FREE: still(), WEST: load_g, EAST: load_g}).verdicts == ["indeterminate"]


@both_sides
@pytest.mark.parametrize(("witness", "growth"), [(WEST, 30), (ROOF, 15)])
def test_how_fast_a_blow_grows(witness, growth, factor):
    envelope_g = np.where(TIME_S < 30, level(0.3 / growth / factor, 20), level(0.3, 20, 40))
    shaken_g = round_motion(envelope_g, (5, 6, 7))
    found = live({FREE: still(), witness: shaken_g}).verdicts
    assert found == ["not_exceeded" if factor > 1 else "indeterminate"]


@both_sides
@pytest.mark.parametrize(("witness", "times"), [(WEST, 15), (ROOF, 60), (SECOND, 60)])
def test_how_much_quieter_a_voter_may_be_for_some_seconds(witness, times, factor):
    witness_g = round_motion(level(0.3))
    share = 1.5**0.5 / times / factor  # three sines have 1.22 times the RMS of one's amplitude
    free_g = witness_g * np.where(outside(32, 38), 0.25, share)
    rig = live({FREE: free_g, witness: witness_g})
    assert ("too_quiet" in suspects(rig).values()) == (factor > 1)


@both_sides
def test_how_closely_a_voter_must_follow_the_witness_at_other_times(factor):
    witness_g = round_motion(level(0.2, 20, 60))
    shares = np.select([TIME_S < 30, TIME_S < 36, TIME_S < 46], [2, 0, 2 / 20 / factor], 2)
    rig = live({FREE: shares * witness_g, WEST: witness_g})
    assert ("too_quiet" in suspects(rig).values()) == (factor < 1)


@both_sides
def test_how_much_of_the_witness_s_shaking_must_be_missed(factor):
    free_g = round_motion(level(0.06, 25, 35))
    rig = live({FREE: free_g, WEST: 3 * free_g + round_motion(level(0.036 * factor, 34, 47))})
    assert ("too_quiet" in suspects(rig).values()) == (factor > 1)


@both_sides
def test_how_strongly_a_structure_may_ring_on(factor):
    envelope_g = np.maximum(level(0.2, 25, 35), level(0.2 / 4 * factor, 27, 46))
    rig = live({FREE: round_motion(level(0.03, 25, 35)), ROOF: round_motion(envelope_g)})
    assert ("too_quiet" in suspects(rig).values()) == (factor > 1)


@pytest.mark.parametrize("seed", range(6))
def test_axes_that_die_or_return_in_the_shaking_cannot_clear_it(seed):
    random, free_g = np.random.default_rng(seed), 0.12 * strong()
    dead, cut_s = random.permutation(3)[: 1 + seed % 2], PEAK_S + random.uniform(-2, 2)
    free_g[dead] *= outside(*[(0, cut_s), (cut_s, 99)][seed // 3])
    rig = live({FREE: free_g})
    assert rig.verdicts == ["indeterminate"]
    assert {suspects(rig)[FREE + "ENZ"[axis]] for axis in dead} == {"stuck"}


@both_sides
def test_how_still_an_axis_may_be_for_some_seconds(factor):
    free_g = round_motion(level(0.3))
    free_g[2] *= np.where(outside(32, 38), 1, 0.01 * factor)
    assert (FREE + "Z" in suspects(live({FREE: free_g}))) == (factor < 1)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize(("noise_g", "hum_g"), [(0.001, 0), (0, 0.004), (0, 0.02)])
def test_dead_axes_with_loud_noise_or_hum_clear_nothing(noise_g, hum_g, alone):
    ground_g = 2 * weak()
    free_g = np.random.default_rng(0).normal(0, noise_g, ground_g.shape) + sine(hum_g, 60, 90)
    free_g[2] = ground_g[2]
    rig = live({FREE: free_g} if alone else site(ground_g, free_g))
    assert rig.verdicts == ["indeterminate"]


@both_sides
def test_how_little_an_axis_may_have_from_1_to_10_hz(factor):
    free_g = round_motion(level(0.1, 25, 33), (4, 4, 4)) * [[1], [0], [0.05 * factor]]
    free_g[1] = np.roll(free_g[0], 12)
    assert (FREE + "Z" in suspects(live({FREE: free_g}))) == (factor < 1)


@both_sides
def test_one_live_axis_that_builds_up_past_the_cav_gate_clears_nothing(factor):
    free_g = weak() * [[0], [0], [1]]
    found = live({FREE: free_g * 0.025 * factor / np.abs(free_g).max()}).verdicts
    assert found == ["indeterminate" if factor > 1 else "not_exceeded"]


@pytest.mark.parametrize(("seconds", "verdict"), [(6, "not_exceeded"), (12, "indeterminate")])
def test_a_brief_knock_on_two_axes_shows_no_dead_axis(seconds, verdict):
    assert live({FREE: blow(0.05, 30.5, seconds, (1, 0.8, 0))}).verdicts == [verdict]
