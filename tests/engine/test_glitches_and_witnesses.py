"""Where the glitch detector, steady vibration and the cross-checks meet."""

import numpy as np
import pytest

from obewatch.engine.changes import Exceeded
from obewatch.engine.channel import repair
from obewatch.engine.event import axes
from tests.support.plant import (
    FREE,
    PEAK_S,
    ROOF,
    TIME_S,
    added,
    live,
    sine,
    site,
    still,
    strong,
    weak,
)
from tests.support.quakes import RATE_HZ

both_sides = pytest.mark.parametrize("factor", [0.9, 1.1])


def faults(rig):
    sensor = next(each for each in rig.documents[0].sensors if each.id == FREE)
    return {fault for component in sensor.components for fault in component.faults}


@pytest.mark.parametrize("seed", range(6))
def test_random_jumps_are_a_fault_at_a_still_site_and_indeterminate_alone(seed):
    random = np.random.default_rng(seed)
    size_g, per_s = (0.5, 8) if seed < 3 else random.uniform([0.2, 4], [1.5, 20])
    jumps_g = size_g * ((random.random(5 * RATE_HZ) < per_s / RATE_HZ).cumsum() % 2)
    free_g = added(still(), jumps_g, np.eye(3)[seed % 3], random.uniform(20, 30))
    alone, witnessed = live({FREE: free_g}), live(site(still(), free_g))
    assert (alone.verdicts, witnessed.verdicts) == (["indeterminate"], ["not_exceeded"])
    assert faults(alone)
    assert faults(witnessed)
    assert witnessed.documents[0].verdict_as_recorded == "exceeded"


def pulses(count=4, size_g=1.0, high_s=0.2, low_s=0.2):
    one = np.repeat([size_g, 0], [round(high_s * 1000), round(low_s * 1000)])
    return np.tile(one, count)


@both_sides
def test_what_is_chatter(factor):
    def chatters(samples_g):
        return repair._is_chatter(samples_g, 1000.0)

    assert chatters(pulses(3)[: 900 if factor > 1 else 700]) == (factor > 1)  # five jumps, or four
    assert chatters(pulses(high_s=0.5 / factor, low_s=0.5 / factor)) == (factor > 1)
    assert chatters(pulses(50, high_s=0.01 * factor, low_s=0.091)) == (factor > 1)
    assert chatters(pulses(size_g=0.125 * factor)) == (factor > 1)
    assert chatters(np.append(pulses(8, factor / 3), [1.0])) == (factor > 1)


@pytest.mark.parametrize(("frequency_hz", "decay_s"), [(11.2, 0.142), (11.5, 0.029), (23, 0.03)])
def test_a_knock_that_is_partly_removed_latches_nothing(frequency_hz, decay_s):
    knock_g = sine(0.05, frequency_hz, 3) * np.exp(-TIME_S[: 3 * RATE_HZ] / decay_s)
    rig = live({FREE: added(still(), knock_g, (1, 0.6, 0.3), 30.4)})
    assert set(rig.verdicts) <= {"not_exceeded"}


@both_sides
def test_a_spike_in_shaking_is_harmless_up_to_the_design_pga(factor):
    free_g = 0.09 * weak()
    free_g[2, PEAK_S * RATE_HZ - 50] = 0.1 * factor
    rig = live({FREE: free_g})
    assert faults(rig) == {"spike"}
    assert rig.verdicts == ["indeterminate" if factor > 1 else "not_exceeded"]


def test_a_structure_alone_tells_a_dropped_load_from_an_earthquake():
    load_g = still()
    for gains, frequency_hz in zip(np.diag([1, 0.6, 0.8]), (7, 8, 9), strict=True):
        ringing_g = sine(0.8, frequency_hz, 8) * np.exp(-TIME_S[: 8 * RATE_HZ])
        load_g = added(load_g, ringing_g, gains, 30.5)
    assert live({FREE: still(), ROOF: load_g}).verdicts == ["not_exceeded"]
    assert live({FREE: still(), ROOF: 2 * strong()}).verdicts == ["indeterminate"]


@pytest.mark.parametrize("seed", range(3))
def test_noise_on_two_axes_stays_a_fault_when_an_earthquake_reaches_the_third(seed):
    random, free_g = np.random.default_rng(seed), weak()
    for gains in np.eye(3)[:2]:
        free_g = added(free_g, random.normal(0, 0.06, 20 * RATE_HZ), gains, PEAK_S - 10)
    rig = live({FREE: free_g})
    assert not rig.of(Exceeded)
    assert rig.verdicts == ["indeterminate"]


@both_sides
def test_how_strong_a_machine_can_be_in_the_free_field(factor):
    hum_g = added(still(), sine(0.2 * factor, 31, 10), (1, 1, 1), 30)
    assert bool(live({FREE: hum_g}).opened) == (factor > 1)
    assert not live({FREE: still(), ROOF: hum_g}).opened


@pytest.mark.parametrize(("size_g", "frequency_hz"), [(1.68, 13.6), (0.4, 11.67)])
def test_a_quick_square_wave_is_no_machine(size_g, frequency_hz):
    free_g = added(still(), size_g * np.sign(sine(1, frequency_hz, 6)), (1, 0, 0), 29.71)
    assert live(site(still(), free_g)).verdicts == ["not_exceeded"]
    assert live({FREE: free_g}).verdicts == ["indeterminate"]


@pytest.mark.parametrize("seconds", [0.7, 10])
def test_noise_begins_at_full_size_whatever_its_first_samples_are(seconds):
    for seed in range(500):
        sizes_g = np.repeat([2e-5, 0.3], [2 * RATE_HZ, int(seconds * RATE_HZ)])
        row_g = np.float32(np.random.default_rng(seed).normal(0, sizes_g))
        assert axes.growth(row_g, 2 * RATE_HZ, len(row_g), float(RATE_HZ)) > axes.MAX_GROWTH


def test_a_ringing_structure_bears_out_no_fault():
    free_g = added(weak(), np.random.default_rng(0).uniform(-2, 2, 300), (1, 0, 0), PEAK_S + 2)
    assert live({FREE: free_g, ROOF: 6 * weak()}).verdicts == ["indeterminate"]


def test_a_small_spike_is_harmless_though_the_earthquake_passes_the_design_pga():
    free_g = weak()
    free_g[2, PEAK_S * RATE_HZ + 1000] = 0.09
    rig = live({FREE: free_g})
    assert (faults(rig), rig.verdicts) == ({"spike"}, ["not_exceeded"])
