"""Sensors witness for each other, and so do a sensor's three axes."""

from dataclasses import replace

import numpy as np
import pytest

from obewatch.engine.changes import Exceeded
from tests.support import plant
from tests.support.plant import (
    EAST,
    FREE,
    PEAK_S,
    ROOF,
    SECOND,
    WEST,
    added,
    live,
    sine,
    site,
    still,
    strong,
    suspects,
    weak,
)
from tests.support.quakes import RATE_HZ, at, in_order
from tests.support.rig import Rig

ONE, ALL = (1, 0, 0), (1, 1, 1)


def noise(random, size_g=0.3, seconds=10):
    return random.normal(0, size_g, int(seconds * RATE_HZ))


def jumps(random, size_g=0.5, seconds=5):
    lengths = (RATE_HZ / 8 * random.uniform(0.5, 1.5, 8 * seconds)).astype(int)
    return size_g * np.repeat(1 - np.arange(len(lengths)) % 2, lengths)


def bits(random, size_g=0.25, seconds=20):
    return random.choice([-size_g, size_g], int(seconds * RATE_HZ))


def square(size_g=2, frequency_hz=7, seconds=3):
    return size_g * np.sign(sine(1, frequency_hz, seconds))


FAULTS = {
    "white noise": (noise, ONE),
    "jumps": (jumps, ONE),
    "a square wave": (lambda _: square(), ONE),
    "random samples": (lambda random: random.uniform(-2, 2, 100), ONE),
    "the same sine": (lambda _: sine(0.25, 1, 20), ALL),
    "the same bits": (bits, ALL),
}


def with_fault(ground_g, fault, start_s):
    wave_g, gains = FAULTS[fault]
    return added(ground_g, wave_g(np.random.default_rng(2)), gains, start_s)


def random_fault(random, ground_g, start_s):
    """Of any shape and length; on one axis, or on several with any signs and gains."""
    size_g, seconds = random.uniform(0.3, 1.5), random.uniform(2, 12)
    wave_g = [
        noise(random, size_g, seconds),
        bits(random, size_g, seconds),
        square(size_g, random.uniform(2, 15), seconds),
        sine(size_g, random.uniform(1, 9), seconds),
    ][random.integers(4)]
    gains = random.choice([-1, 1, 0.5, -2], 3) * random.permutation(
        np.arange(3) <= random.integers(3)
    )
    return added(ground_g, wave_g, gains, start_s)


def random_delivery(random):
    lags_s = dict(zip([*"ENZ", WEST, ROOF], random.uniform(0, 4, 5), strict=True))
    return {"packet_s": random.choice([0.25, 1, 3.3]), "lags_s": lags_s}


# A signal that the ground cannot make.


@pytest.mark.parametrize("fault", FAULTS)
def test_a_false_signal_at_a_still_site_is_a_sensor_fault(fault):
    rig = live(site(still(), with_fault(still(), fault, 30.3)))
    assert set(rig.verdicts) == {"not_exceeded"}
    letters, kind = ("E", "one_axis") if FAULTS[fault][1] == ONE else ("ENZ", "same_signal")
    assert suspects(rig) == {FREE + letter: kind for letter in letters}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_false_signal_with_no_witness_is_indeterminate(fault):
    rig = live({FREE: with_fault(still(), fault, 30.3)})
    assert rig.verdicts == ["indeterminate"]
    assert FREE + "E" in suspects(rig)


@pytest.mark.parametrize("seed", range(6))
def test_any_false_signal_is_judged_alike_however_it_arrives(seed):
    random = np.random.default_rng(seed)
    free_g = random_fault(random, still(), random.uniform(20, 40))
    assert set(live(site(still(), free_g), **random_delivery(random)).verdicts) == {"not_exceeded"}
    assert live({FREE: free_g}, **random_delivery(random)).verdicts == ["indeterminate"]


@pytest.mark.parametrize("gap_s", [None, 20])
@pytest.mark.parametrize("fault", ["white noise", "the same bits"])
def test_a_false_signal_that_is_there_when_the_data_begin_or_return_exceeds_nothing(fault, gap_s):
    packets = in_order(plant.packets_of(site(still(), with_fault(still(), fault, gap_s or 0))))
    if gap_s:
        lost = range(at(gap_s - 6), at(gap_s + 2))
        packets = [p for p in packets if not (p.channel.startswith(FREE) and p.start_ns in lost)]
    rig = Rig(plant.listed(plant.GAINS)).feed(packets).wait(3)
    assert rig.documents
    assert not rig.of(Exceeded)


def test_different_noise_on_two_axes_is_a_fault():
    random = np.random.default_rng(0)
    free_g = added(added(still(), noise(random), ONE, 30), noise(random), (0, 1, 0), 30)
    rig = live(site(still(), free_g))
    assert rig.verdicts == ["not_exceeded"]
    assert suspects(rig) == {FREE + "E": "abrupt", FREE + "N": "abrupt"}
    assert live({FREE: free_g}).verdicts == ["indeterminate"]


@pytest.mark.parametrize("rule", ["epri", "pga-or-spectrum"])
def test_a_false_signal_exceeds_no_rule(rule):
    free_g = with_fault(still(), "white noise", 30.3)
    assert live(site(still(), free_g), obe={"rule": rule}).verdicts == ["not_exceeded"]
    assert live({FREE: free_g}, obe={"rule": rule}).verdicts == ["indeterminate"]


def test_a_fault_that_outlasts_the_longest_event_latches_nothing():
    free_g = added(still(), noise(np.random.default_rng(0), seconds=55), ONE, 15)
    rig = live(site(still(), free_g), events=plant.EVENTS | {"max_event_s": 30})
    assert rig.verdicts == ["not_exceeded"] * 2


def test_a_false_signal_shows_in_health_while_it_lasts():
    packets = plant.packets_of({FREE: with_fault(still(), "white noise", 10)})
    assert "one_axis" in Rig([FREE]).feed(in_order(packets)[: 3 * 13], paced=True).faults()


def test_a_witness_with_the_same_fault_is_no_witness():
    free_g = with_fault(still(), "the same bits", 30)
    assert live({FREE: free_g, WEST: free_g}).verdicts == ["indeterminate"]
    assert live({FREE: free_g, WEST: free_g, ROOF: still()}).verdicts == ["not_exceeded"]


def test_a_witness_that_is_stuck_or_has_a_gap_cannot_show_that_the_ground_was_still():
    packets = plant.packets_of({FREE: with_fault(still(), "white noise", 30), WEST: still()})
    stuck = [replace(p, counts=0 * p.counts) for p in packets[3:]]
    gappy = [part for p in packets[3:] for part in (p.cut(0, 6500), p.cut(6900))]
    for witness in (stuck, gappy):
        rig = Rig(plant.listed([FREE, WEST])).feed(in_order(packets[:3] + witness)).wait(3)
        assert rig.verdicts == ["indeterminate"]


# A fault and an earthquake together.


@pytest.mark.parametrize("delay_s", [-7, -0.3, 0.1, 1])
def test_real_bursts_never_turn_a_weak_earthquake_into_an_exceedance(delay_s):
    free_g = added(weak(), plant.real_bursts_g(), ONE, PEAK_S + delay_s)
    assert not live({FREE: free_g, WEST: 0.8 * weak()}).of(Exceeded)
    assert plant.analyzed({FREE: free_g}).document.verdict == "indeterminate"


@pytest.mark.parametrize("delay_s", [-0.3, 0.2, 2])
@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "the same sine"])
def test_a_fault_never_turns_a_weak_earthquake_into_an_exceedance(fault, delay_s):
    free_g = with_fault(weak(), fault, PEAK_S + delay_s)
    rig = live({FREE: free_g, WEST: 0.8 * weak(), ROOF: 2 * weak()})
    assert not rig.of(Exceeded)
    assert FREE + "E" in suspects(rig)


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_earthquake_before_or_after_any_fault_is_cleared(seed):
    random = np.random.default_rng(seed)
    free_g = random_fault(random, weak(), random.choice([15, 52]) + random.uniform(0, 5))
    assert set(live(site(weak(), free_g), **random_delivery(random)).verdicts) == {"not_exceeded"}


@pytest.mark.parametrize("seed", range(6))
def test_a_fault_that_runs_into_a_weak_earthquake_leaves_it_undecided(seed):
    random = np.random.default_rng(seed)
    free_g = random_fault(random, weak(), PEAK_S - random.uniform(1.5, 2))
    rig = live(site(weak(), free_g), **random_delivery(random))
    assert rig.verdicts[-1] == "indeterminate"


def test_a_test_signal_in_place_of_a_weak_earthquake_is_not_borne_out():
    free_g = added(still(), sine(0.25, 3, 20), ALL, PEAK_S - 2)
    assert live(site(weak(), free_g)).verdicts == ["indeterminate"]


@pytest.mark.parametrize("start_s", [10, PEAK_S - 8])
@pytest.mark.parametrize("fault", ["white noise", "the same bits"])
def test_a_fault_hides_no_strong_earthquake(fault, start_s):
    assert live(site(strong(), with_fault(strong(), fault, start_s))).verdicts[-1] == "exceeded"


@pytest.mark.parametrize("gains", [(1, 0, 0), (0, 1, 0), (1, 0.01, 0.01)])
def test_one_live_axis_proves_an_exceedance_with_a_witness(gains):
    free_g = strong() * np.reshape(gains, (3, 1))
    rig = live(site(strong(), free_g))
    assert rig.verdicts == ["exceeded"]
    assert rig.proving.end_ns - rig.of(Exceeded)[0].event.exceeded_ns <= 1e9
    assert live({FREE: free_g}).verdicts == ["indeterminate"]


def test_a_late_witness_proves_it_when_it_comes():
    rig = live({FREE: strong() * [[1], [0], [0]], WEST: 0.8 * strong()}, lags_s={WEST: 20})
    assert rig.verdicts == ["exceeded"]
    assert rig.proving.channel.startswith(WEST)


@pytest.mark.parametrize("gains", [(1, 1, 0), (1, 0, 1), (0, 1, 1)])
def test_two_live_axes_need_no_witness(gains):
    assert live(site(still(), strong() * np.reshape(gains, (3, 1)))).verdicts == ["exceeded"]


@pytest.mark.parametrize("alone", [False, True])
def test_one_live_axis_clears_nothing(alone):
    free_g = weak() * [[1], [0], [0]]
    assert live({FREE: free_g} if alone else site(weak(), free_g)).verdicts == ["indeterminate"]


@pytest.mark.parametrize("others", ["silent", "late", "noise"])
def test_no_other_sensor_delays_an_earthquake(others):
    alone = live({FREE: strong()})
    if others == "silent":
        rig = Rig(plant.listed(plant.GAINS)).feed(in_order(plant.packets_of({FREE: strong()})))
    else:
        ground_g, lag_s = (strong(), 50) if others == "late" else (still(), 0)
        rig = live(site(ground_g, strong()), lags_s=dict.fromkeys([WEST, EAST, ROOF], lag_s))
    assert (rig.proving.channel, rig.proving.start_ns) == (
        alone.proving.channel,
        alone.proving.start_ns,
    )
    assert not suspects(rig)


# A sensor that stays too quiet.


@pytest.mark.parametrize("gain", [0, 0.01])
def test_a_voter_that_misses_the_shaking_cannot_clear_it(gain):
    motions_g = site(strong(), gain * strong())
    for document in (*live(motions_g).documents, plant.analyzed(motions_g).document):
        assert document.verdict == "indeterminate"
        assert document.reasons[0].startswith(f"{FREE}: It stayed far quieter")
        assert WEST in document.reasons[0]
        assert document.verdict_as_recorded == "not_exceeded"


@pytest.mark.parametrize("seed", range(8))
def test_no_dead_or_deaf_voter_clears_an_earthquake_near_its_limit(seed):
    random = np.random.default_rng(seed)
    ground_g = [0.25 * strong(), 2.5 * weak()][seed % 2]
    others = random.choice([WEST, EAST, ROOF], random.integers(1, 4), replace=False)
    motions_g = {
        name: random.uniform(0, 0.05) * ground_g for name in [FREE, SECOND][: 1 + seed // 4]
    }
    motions_g |= {name: plant.GAINS[name] * ground_g for name in others}
    assert live(motions_g, **random_delivery(random)).verdicts == ["indeterminate"]


@pytest.mark.parametrize("shaken", [ROOF, WEST])
def test_a_load_dropped_beside_one_sensor_latches_nothing(shaken):
    rig = live(site(still()) | {shaken: strong()})
    assert (rig.verdicts, suspects(rig)) == (["not_exceeded"], {})


@pytest.mark.parametrize("gains", [ONE, (0, 0, 1), (1, 0.7, 0.4)])
@pytest.mark.parametrize("knocked", [FREE, WEST, ROOF, "alone"])
def test_a_knock_is_no_fault_and_latches_nothing(knocked, gains):
    knock_g = added(still(), sine(0.05, 15, 1) * np.exp(-5 * plant.TIME_S[:RATE_HZ]), gains, 30.2)
    rig = live({FREE: knock_g} if knocked == "alone" else site(still()) | {knocked: knock_g})
    assert (rig.verdicts, suspects(rig)) == (["not_exceeded"], {})


def test_a_structure_may_ring_along_one_line():
    ringing_g = added(still(), sine(0.3, 3, 12) * np.hanning(12 * RATE_HZ), (1, 0.4, 0), PEAK_S)
    rig = live(site(weak()) | {ROOF: ringing_g + 0.5 * weak()})
    assert (rig.verdicts, suspects(rig)) == (["not_exceeded"], {})


# What the documents say.


def test_the_document_gives_the_evidence_and_the_values_as_recorded():
    motions_g = site(still(), with_fault(still(), "the same sine", 30))
    for document in (*live(motions_g).documents, plant.analyzed(motions_g).document):
        sensor = next(each for each in document.sensors if each.id == FREE)
        assert (document.verdict, document.verdict_as_recorded) == ("not_exceeded", "exceeded")
        assert f"{FREE}: {sensor.suspicions[0]}" in document.reasons
        assert "HNE, HNN, HNZ carried the same signal" in sensor.suspicions[0]
        assert sensor.components[0].cav_std_gs == 0
        assert sensor.as_recorded.components[0].cav_std_gs == pytest.approx(10 / np.pi, rel=0.002)
        assert [each.as_recorded for each in document.sensors if each is not sensor] == [None] * 3


def test_a_step_that_the_glitch_detector_removed_is_shown_as_recorded():
    (document,) = live(
        {FREE: weak() + 0.2 * (plant.TIME_S > PEAK_S + 1) * np.reshape(ONE, (3, 1))}
    ).documents
    assert (document.verdict, document.verdict_as_recorded) == ("indeterminate", "exceeded")
    east, recorded = (
        document.sensors[0].components[0],
        document.sensors[0].as_recorded.components[0],
    )
    seconds = document.end.timestamp() % 3600 - PEAK_S - 1
    assert recorded.cav_std_gs == pytest.approx(0.2 * seconds, abs=0.06)
    assert east.cav_std_gs < 0.16


def test_a_sound_earthquake_has_nothing_to_show_as_recorded():
    (document,) = live({FREE: weak()}).documents
    assert document.verdict_as_recorded is document.sensors[0].as_recorded is None


def test_without_a_site_file_the_rule_decides_and_the_doubt_is_a_note():
    document = plant.analyzed(
        {FREE: with_fault(still(), "a square wave", 30)}, site_file=False
    ).document
    assert document.verdict == "exceeded"
    assert document.notes[-1].startswith(f"{FREE}: HNE moved alone")
    assert document.sensors[0].components[0].faults == ["one_axis"]
