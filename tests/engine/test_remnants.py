"""A fault that strikes during an earthquake, or lasts into it, proves no exceedance."""

import numpy as np
import pytest

from obewatch.engine.changes import Exceeded
from obewatch.engine.channel.state import NEVER, ROW, SPIKE
from obewatch.engine.event import axes
from obewatch.engine.event.remnants import remnant_s
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.evidence import Motion
from tests.support import plant
from tests.support.plant import FREE, PEAK_S, TIME_S, WEST, added, live, strong, weak
from tests.support.quakes import RATE_HZ

both_sides = pytest.mark.parametrize("factor", [0.9, 1.1])


def transient(random):
    return random.uniform(0.5, 2) * np.exp(-TIME_S[: 15 * RATE_HZ] / random.uniform(0.7, 2))


@pytest.mark.parametrize("seed", range(8))
def test_a_power_cycle_never_turns_a_weak_earthquake_into_an_exceedance(seed):
    random = np.random.default_rng(seed)
    gains = random.uniform(0.5, 1, 3) * random.choice([-1, 1], 3)
    free_g = added(1.3 * weak(), transient(random), gains, PEAK_S + random.uniform(-3, 0))
    assert live({FREE: free_g}).verdicts == ["indeterminate"]


@pytest.mark.parametrize("seed", range(8))
def test_nor_do_real_bursts_on_any_axis(seed):
    random = np.random.default_rng(seed)
    gains = random.permutation([random.choice([-1, -0.5, 0.5, 1]), 0, 0])
    free_g = added(weak(), plant.real_bursts_g(), gains, PEAK_S + random.uniform(-8, 3))
    assert not live({FREE: free_g}, random.choice([0.5, 1, 2.5])).of(Exceeded)


@pytest.mark.parametrize("seed", range(4))
def test_nor_does_noise_that_the_shaking_outgrows(seed):
    random = np.random.default_rng(seed)
    noise_g = random.normal(0, 0.03, 25 * RATE_HZ)
    free_g = added(0.12 * strong(), noise_g, np.eye(3)[seed % 3], PEAK_S - 18)
    assert live({FREE: free_g}).verdicts == ["indeterminate"]


@pytest.mark.parametrize("seed", range(4))
def test_none_of_them_hides_a_strong_earthquake(seed):
    random = np.random.default_rng(seed)
    wave_g = transient(random) if seed % 2 else random.normal(0, 0.03, 25 * RATE_HZ)
    free_g = added(strong(), wave_g, (1, 1, 1), PEAK_S - (3 if seed % 2 else 18))
    assert live({FREE: free_g}).verdicts == ["exceeded"]


def test_a_witness_that_exceeds_bears_out_the_seconds_in_doubt():
    free_g = added(2.5 * weak(), 1.5 * np.exp(-TIME_S[: 15 * RATE_HZ]), (1, 1, 1), PEAK_S - 1.2)
    assert live({FREE: free_g, WEST: 0.5 * weak()}).verdicts == ["indeterminate"]
    assert live({FREE: free_g, WEST: 2.5 * weak()}).verdicts == ["exceeded"]


@pytest.mark.parametrize(("hold", "seed"), [(20, 1), (25, 10), (25, 3), (40, 5)])
def test_bits_that_are_repaired_differently_on_each_axis_are_still_one_fault(hold, seed):
    bits_g = np.repeat(np.random.default_rng(seed).choice([-0.25, 0.25], 4000 // hold), hold)
    free_g = added(plant.still(), bits_g, (1, 1, 1), 30)
    assert set(live(plant.site(plant.still(), free_g)).verdicts) == {"not_exceeded"}
    assert set(live({FREE: free_g}).verdicts) == {"indeterminate"}


def component(name, sizes_g, offsets_g=0.0, spike_s=None):
    """A loud sine of each size for a second each."""
    wave = np.sin(2 * np.pi * 5 * TIME_S[:RATE_HZ])
    seconds_g = np.outer(sizes_g, wave) + np.reshape(offsets_g, (-1, 1))
    rows = np.zeros(len(sizes_g), ROW)
    rows["second"], rows["summed"] = np.arange(len(rows)), RATE_HZ
    rows["peak_g"], rows["sum_g2"] = np.abs(seconds_g).max(axis=1), (seconds_g**2).sum(axis=1)
    rows["flags"] = SPIKE * (rows["second"] == spike_s)
    motion = Motion(0, RATE_HZ, np.float32(seconds_g.ravel()))
    return ComponentResult(name, vertical=False, rows=rows, motion=motion)


def fault(seconds, rms_g=0.1):
    sizes_g = np.full(seconds, rms_g)
    return axes.SuspectSignal("one_axis", ("E",), 0, sizes_g, 0 * sizes_g, rms_g, built_up=False)


@both_sides
def test_how_lopsided_a_second_may_be_and_for_how_long_after_a_glitch(factor):
    offset_g = 0.1 * 2 / np.pi / 4 * factor
    sensor = [component("E", [0.1] * 12, spike_s=1), component("N", [0.1] * 12, offset_g)]
    assert remnant_s(sensor, []) == ({"N": set(range(1, 10))} if factor > 1 else {})


@both_sides
def test_how_far_a_faulty_channel_may_stand_out(factor):
    sensor = [component("E", [0.3 * factor] * 4, spike_s=2), component("N", [0.1] * 4)]
    assert remnant_s(sensor, []) == ({"E": {2, 3}} if factor > 1 else {})


@both_sides
def test_in_what_shaking_a_fault_may_go_on(factor):
    sizes_g = 2**0.5 * np.array([0.1, 0.1, 0.1, 0.1, 0.5 * factor, 0.05 * factor, 0.1])
    sensor = [component("E", sizes_g), component("N", [1] * 7)]
    assert remnant_s(sensor, [fault(3)]) == {"E": {3, 5, 6} if factor > 1 else {3, 4}}
    assert remnant_s(sensor, [fault(2)]) == {}


@both_sides
def test_how_abruptly_a_run_that_holds_a_fault_may_begin(factor):
    east = component("E", [0.1 / 15 / factor] * 2 + [0.1] * 3)
    east.rows["loud_ns"][:2] = NEVER
    sensor = [east, component("N", [0.1] * 5, spike_s=4)]
    assert remnant_s(sensor, []) == ({"E": {2, 3, 4}} if factor > 1 else {})


def lasting_changes(seconds, spread=0.05, size_g=0.02, vibration_g=0):
    """Whether a quick tone on one axis is suspect under slow shaking of twice its size."""
    time_s = TIME_S[: seconds * RATE_HZ]
    rows_g = 2 * size_g * np.sin(2 * np.pi * np.outer((1, 1.2, 1.4), time_s))
    rows_g[0] += size_g * np.sin(2 * np.pi * 50 * time_s)  # its changes have an RMS of size_g
    rows_g[1] += size_g * max(spread**2 - 0.095**2, 0) ** 0.5 * np.cos(2 * np.pi * 50 * time_s)
    found = axes.blank_seconds(rows_g := np.float32(rows_g), RATE_HZ)
    found["vibration_g"] = vibration_g
    axes.examine(rows_g, 2, float(RATE_HZ), 0.01, found)
    return found["axes"].tolist() == [1] * seconds


@both_sides
def test_changes_that_keep_to_a_line(factor):
    assert lasting_changes(3 if factor > 1 else 2) == (factor > 1)
    assert lasting_changes(3, spread=0.11 * factor) == (factor < 1)
    assert lasting_changes(3, size_g=0.01 * factor) == (factor > 1)
    assert lasting_changes(3, vibration_g=0.005 * factor) == (factor < 1)
