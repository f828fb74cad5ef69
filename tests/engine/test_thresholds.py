"""Each threshold within a channel, from both sides. The figures are written out on purpose."""

import math

import numpy as np
import pytest

from obewatch.criteria.limits import limits_for
from obewatch.engine.channel import glitches, repair, seconds, state, steadiness, vibration
from obewatch.engine.channel.buffer import BufferSize, ChannelBuffer
from obewatch.engine.channel.segment import Segment
from tests.support.quakes import RATE_HZ, at
from tests.support.rig import settings


def sides(under, over):
    """Run a test with a value on each side of a threshold. It is told which is `past` it."""
    return pytest.mark.parametrize(("value", "past"), [(under, False), (over, True)])


def buffer_of(*parts_g, whole_file=False, trigger_g=0.01):
    config = settings(events={"trigger_g": trigger_g})
    size = BufferSize(config, 200, 10, tracks_baseline=not whole_file)
    buffer = ChannelBuffer(size, limits_for(config.obe, vertical=False), RATE_HZ, {})
    if parts_g:
        samples_g = np.concatenate(parts_g)
        samples_g += np.random.default_rng(0).normal(0, 1e-6, len(samples_g))
        buffer.append(Segment(samples_g, 1.0, at(0), 1e9 / RATE_HZ))
    return buffer


def detector(**fields):
    arrays = buffer_of().arrays
    for name, value in fields.items():
        arrays.detector[name] = value
    return arrays.detector[0], arrays.settings[0]


def rest(length_s):
    return np.zeros(round(length_s * RATE_HZ))


def sine(size_g, frequency_hz, length_s):
    return size_g * np.sin(
        2 * np.pi * frequency_hz * np.arange(round(length_s * RATE_HZ)) / RATE_HZ
    )


def square(samples, halves):
    """Half-cycles that each move by 1."""
    return np.repeat(np.arange(halves) % 2 - 0.5, samples)


def flags(buffer, from_s=0):
    return np.bitwise_or.reduce(buffer.arrays.rows["flags"][from_s:])


# ---- Half-cycles


def enough(samples, needed, size=0.5, noise=0.0, rate_hz=200.0):
    ring = np.float32(samples)
    return glitches.count_half_cycles(ring, 0, len(ring), rate_hz, size, noise, needed)[0]


@sides(15, 16)
def test_half_cycles_count_from_80_ms_apart(value, past):
    assert enough(square(value, 12), 10) == past


@sides(20, 22)
def test_a_signal_that_is_level_for_a_tenth_of_a_second_is_at_rest(value, past):
    assert enough(square(value, 12), 10) != past


@pytest.mark.parametrize(
    ("ripple", "noise", "moving"),
    [(0.06, 0, False), (0.065, 0, True), (0.29, 0.2, False), (0.31, 0.2, True)],
)
def test_level_is_within_an_eighth_of_a_half_cycle_or_one_and_a_half_noise_floors(
    ripple, noise, moving
):
    assert enough(square(40, 12) + ripple * square(1, 480), 10, noise=noise) == moving


@sides(0.39, 0.41)
def test_a_half_cycle_is_two_and_a_half_noise_floors(value, past):
    assert enough(square(16, 12), 10, noise=value) != past


@sides(2.8, 3.1)
def test_a_lull_of_three_seconds_ends_the_shaking(value, past):
    assert enough(np.concatenate([square(16, 100), rest(value) + 0.5]), 90) != past


@sides(198, 202)
def test_the_search_goes_back_sixteen_seconds(value, past):
    assert enough(square(16, 250), value) != past


@sides(1.7, 1.85)
def test_a_signal_must_be_moving_for_half_of_the_time(value, past):
    # The moves span 1.84 s, and the last value is held for 0.08 s before the rest.
    samples = np.concatenate([square(16, 25), rest(value) - 0.5])
    assert enough(samples, 24) != past


# ---- The peak test


def confirms(half_cycles, share, **fields):
    arrays = buffer_of().arrays
    samples_g = share * square(16, half_cycles + 1)
    arrays.raw_g[: len(samples_g)] = samples_g
    for name, value in ({"unconfirmed": 1, "held_peak_g": 1, "noise_floor_g": 0} | fields).items():
        arrays.detector[name] = value
    arrays.settings["learns_vibration"] = False
    glitches._peak_fails(arrays, 0, len(samples_g))
    return not arrays.detector[0].unconfirmed


@pytest.mark.parametrize(
    ("half_cycles", "share", "confirmed"),
    [
        (6, 0.26, True),
        (5, 0.26, False),
        (6, 0.24, False),
        (12, 0.032, True),
        (11, 0.032, False),
        (12, 0.03, False),
    ],
)
def test_six_large_half_cycles_or_twelve_small_ones_confirm_a_peak(half_cycles, share, confirmed):
    assert confirms(half_cycles, share) == confirmed


@sides(0.24, 0.26)
def test_a_jump_must_swing_back_by_a_quarter(value, past):
    assert confirms(6, 1, sudden=1, held_high_g=1, held_low_g=-value) == past


@pytest.mark.parametrize(
    ("swinging", "held_s", "fails"), [(0, 2.99, 0), (0, 3, 1), (1, 15.99, 0), (1, 16, 1)]
)
def test_a_peak_is_held_through_a_lull_of_three_seconds_and_sixteen_in_all(swinging, held_s, fails):
    arrays, count = buffer_of().arrays, round(held_s * RATE_HZ)
    arrays.raw_g[:3200] = swinging * square(16, 200)
    for name, value in {"unconfirmed": 1, "sudden": 1, "held_peak_g": 1, "held_from": 0}.items():
        arrays.detector[name] = value
    assert glitches._peak_fails(arrays, 0, count) == fails


@sides(0.39, 0.41)
def test_a_jump_is_four_times_the_envelope(value, past):
    det, own = detector(envelope_g=0.1)
    glitches._track_peak(det, own, value)
    assert det.sudden == past


def test_what_fades_each_second():
    fading = ["envelope_g", "confirmed_g", "allowed_gs", "top_g", "bottom_g"]
    det, own = detector(**dict.fromkeys(fading, 1), noise_floor_g=1e-4, second_count=200)
    glitches.end_second(det, own, 1.0)
    assert [det[name] for name in fading] == pytest.approx([0.5, 0.5, 0.9, 0.95, 0.95])
    assert det.noise_floor_g == pytest.approx(1.021e-4)


@sides(100, 101)
def test_the_noise_floor_is_learned_from_over_half_a_second(value, past):
    det, own = detector(second_count=value)
    glitches.end_second(det, own, 1e-4)
    assert det.noise_floor_g == (1e-4 if past else 0.005)


# ---- The baseline and the velocity test


@sides(399, 400)
def test_the_first_baseline_takes_two_seconds(value, past):
    assert (buffer_of(np.zeros(value)).baseline_g is not None) == past


@sides(0.0099, 0.0101)
def test_a_feed_whose_first_samples_span_two_triggers_began_in_shaking(value, past):
    det, own = detector()
    glitches._warm_up(det, own, np.float32([value, -value]))
    assert own.began_shaking == past


def test_the_time_constants_of_the_baseline_the_drift_and_the_velocity():
    det, own = detector(baseline_weight_s=1e4, second_count=200, second_sum_g=0.2)
    glitches.end_second(det, own, 0.0)
    assert (det.baseline_g, det.drift_reference_g) == pytest.approx((1e-3 / 60, 1e-3 / 60 / 3600))
    velocity_gs = buffer_of(rest(3), rest(1) + 0.002).arrays.detector[0].velocity_gs
    assert velocity_gs == pytest.approx(0.002 * 3 * -math.expm1(-1 / 3), rel=0.003)


@sides(0.049, 0.051)
def test_a_velocity_past_49_cm_a_second_is_held(value, past):
    det, own = detector(velocity_gs=value)
    glitches._velocity_fails(det, own, 0)
    assert glitches.velocity_holds(det, 200.0) == past


@sides(800, 801)
def test_an_excursion_has_four_seconds_to_come_back(value, past):
    assert glitches._velocity_fails(*detector(velocity_gs=0.1, excursion_from=0), value) == past


@sides(0.099, 0.101)
def test_an_excursion_has_come_back_once_it_has_halved(value, past):
    det, own = detector(velocity_gs=value, excursion_from=0, excursion_peak_gs=0.2)
    glitches._velocity_fails(det, own, 1)
    assert glitches.velocity_holds(det, 200.0) == past


@sides(0.39, 0.41)
def test_and_the_next_may_then_be_twice_as_large(value, past):
    det, own = detector(excursion_from=0, excursion_peak_gs=0.2)
    glitches._velocity_fails(det, own, 1)
    det.velocity_gs = value
    glitches._velocity_fails(det, own, 2)
    assert glitches.velocity_holds(det, 200.0) == past


@pytest.mark.parametrize(
    ("velocity_gs", "samples", "held", "fault"),
    [
        (0.022, 2000, 0, 0),
        (0.023, 299, 0, 0),
        (0.023, 300, 1, 0),
        (0.023, 1599, 1, 0),
        (0.023, 1600, 1, 1),
    ],
)
def test_a_steady_offset_is_held_and_then_a_fault(velocity_gs, samples, held, fault):
    det, own = detector(velocity_gs=velocity_gs, offset_count=samples)
    assert glitches._velocity_fails(det, own, 0) == fault
    assert glitches.velocity_holds(det, 200.0) == held


# ---- Flat samples


@pytest.mark.parametrize(
    ("counts", "equal", "expected"),
    [
        (8, 3, 0),
        (9, 2, 0),
        (9, 3, state.CLIPPED),
        (9, 50, state.CLIPPED),
        (9, 51, state.CLIPPED | state.FROZEN),
        (1, 1000, 0),
        (1, 1001, state.STUCK),
    ],
)
def test_equal_samples(counts, equal, expected):
    det, own = detector(count_size_g=2**-10, previous_g=1 - counts * 2**-10)
    assert [glitches._flatness_flags(det, own, 1.0) for _ in range(equal)][-1] == expected


# ---- Repair


@sides(0.012, 0.013)
def test_a_blip_of_two_and_a_half_triggers_passes(value, past):
    assert bool(flags(buffer_of(rest(5), [value] * 5, rest(5), trigger_g=0.005))) == past


@sides(0.0245, 0.0255)
def test_unless_it_passes_the_cav_gate(value, past):
    assert bool(flags(buffer_of(rest(5), [value] * 5, rest(5), trigger_g=0.02))) == past


@sides(28, 32)
def test_nor_does_it_pass_for_thirty_seconds_after_a_fault(value, past):
    buffer = buffer_of(rest(5), [1.0], rest(value), [0.02] * 5, rest(5))
    assert bool(flags(buffer, from_s=20)) != past


@pytest.mark.parametrize(
    ("samples", "lone"), [([0.49, 0, 1], True), ([0.51, 0, 1], False), ([0.9, 0, 0, 1], True)]
)
def test_a_lone_sample(samples, lone):
    assert repair._is_lone(np.float32(samples)) == lone


@pytest.mark.parametrize(
    ("samples", "burst"),
    [
        ([1, -0.9, 0.9, -0.9], True),
        ([1, -0.9, -0.9, 0.9], False),  # two changes of sign
        ([1, -0.9, 0.13, -0.13], True),
        ([1, -0.9, 0.12, -0.12], False),
        ([1, -0.75, 1, -0.75], True),  # a net share of 0.143
        ([1, -0.73, 1, -0.73], False),
        ([1, -0.9, 0.13, *[0] * 97, -0.13], True),
        ([1, -0.9, 0.13, *[0] * 98, -0.13], False),  # over half a second from the peak
    ],
)
def test_a_burst(samples, burst):
    assert repair._is_burst(np.float32(samples), 200) == burst


@pytest.mark.parametrize(
    ("jump", "back", "pulse"), [(0.33, 0.34, 1), (0.34, 0.35, 0), (0.3, 0.33, 0)]
)
def test_a_pulse(jump, back, pulse):
    assert repair._is_pulse(np.float32([1, -back]), np.float32([jump])) == pulse


@sides(0.155, 0.165)
def test_a_jump_of_eight_times_the_motion_that_follows_is_removed(value, past):
    samples_g = np.float32([value, *sine(0.02, 5, 4)])
    kept = repair._confirmed_part(detector(sudden=1)[0], samples_g, 1.0, 200.0, 0.01)
    assert (kept[0] == 0) == past


@sides(0.0048, 0.0052)
def test_a_glitch_that_moves_the_resting_level_by_half_the_trigger_is_a_step(value, past):
    buffer = buffer_of(rest(5), [1.0], rest(4) + value)
    assert flags(buffer) == (state.STEP if past else state.SPIKE)


@sides(0.0049, 0.0051)
def test_motion_under_half_the_trigger_confirms_no_part_of_a_jump(value, past):
    samples_g = np.float32([0.02, *sine(value, 5, 4)])
    det, _ = detector(sudden=1, noise_floor_g=0)
    assert (repair._confirmed_part(det, samples_g, 1.0, 200.0, 0.01)[0] != 0) == past


@sides(2.8, 3.1)
def test_where_the_data_end_the_last_four_seconds_can_confirm_a_peak(value, past):
    buffer = buffer_of(rest(5), 0.008 * square(16, 13), rest(value), [0.1] * 5, [-0.1] * 5)
    buffer.flush()
    assert flags(buffer) == past * state.SPIKE


@sides(0.0098, 0.00995)
def test_samples_just_under_the_trigger_stay(value, past):
    samples_g = np.float32([1, value, *rest(2)])
    kept = repair._confirmed_part(detector(sudden=1)[0], samples_g, 1.0, 200.0, 0.01)
    assert (kept[1] == 0) == past


# ---- Steady vibration


def learned(*parts_g, **options):
    return float(buffer_of(*parts_g, **options).arrays.detector[0].vibration_g)


def test_the_spectrum_agrees_with_an_fft():
    samples = np.random.default_rng(0).normal(size=125).astype(np.float32)
    window = 1 - np.cos(2 * np.pi * np.arange(125) / 125)
    tapered = (samples - np.average(samples, weights=window)) * window
    expected = abs(np.fft.rfft(tapered)) ** 2 * 4 / (1.5 * 125**2)
    assert steadiness.power_spectrum(samples, 63)[0] == pytest.approx(expected, rel=1e-5, abs=1e-12)


@sides(0.011, 0.013)
def test_machinery_has_under_1_2_per_cent_of_its_amplitude_in_the_band(value, past):
    samples_g = sine(0.6, 31, 1) + sine(0.8, 56, 1) + sine(value, 5, 1)
    assert (vibration._machine_hz(np.float32(samples_g), 200.0) == math.inf) != past


@sides(0.045, 0.055)
def test_a_sine_is_pure_to_a_tenth(value, past):
    samples_g = sine(1, 8, 1) + sine(value, 31, 1)  # the second leaves twice its size
    assert bool(vibration._sine_hz(np.float32(samples_g), 200.0)) != past


@sides(0.00105, 0.00095)
def test_a_line_stands_400_times_above_its_neighbours(value, past):
    # Sines that alternate in sign, at every bin, pass the window at twice their size.
    others_g = sum((-1) ** k * sine(value / 2, k, 1) for k in [*range(41, 49), *range(52, 60)])
    det, own = detector()
    vibration._adopt_lines(det, own, np.float32(sine(0.02, 50, 1) + others_g))
    assert bool(det.vibration_g) == past


@pytest.mark.parametrize(
    ("block_s", "spread", "steady_s"),
    [
        *[(1, 1.05, 8), (1, 1.07, 0), (4, 1.17, 32), (4, 1.19, 0)],
        *[(15, 1.33, 120), (15, 1.37, 0), (60, 1.95, 480), (60, 2.05, 0)],
    ],
)
def test_eight_blocks_agree(block_s, spread, steady_s):
    sizes = np.repeat(np.linspace(1, 2, block_s), 200)  # no shorter blocks agree
    block_g = sizes * np.tile(np.random.default_rng(0).normal(size=200), block_s)
    blocks_g = [
        np.random.default_rng(n).permutation(block_g.reshape(-1, 200), axis=1).ravel()
        for n in range(8)
    ]
    samples_g = np.float32(
        np.concatenate([each * spread ** (n % 2) for n, each in enumerate(blocks_g)])
    )
    assert vibration._steady_s(samples_g, 0, len(samples_g), 200.0) == steady_s
    assert vibration._steady_s(samples_g, 1, len(samples_g), 200.0) == 0


@sides(5.8, 6.3)
def test_a_sine_from_6_hz_up_is_known_before_it_opens_an_event(value, past):
    rows = buffer_of(rest(5), sine(0.02, value, 6)).arrays.rows[:11]
    assert (rows["loud_ns"] == state.NEVER).all() == past


@sides(2.9, 3.1)
def test_a_slower_one_is_known_after_three_seconds(value, past):
    assert bool(learned(rest(5), sine(0.02, 3, value))) == past


@sides(0.77, 0.85)
def test_from_0_8_hz_up(value, past):
    assert bool(learned(rest(5), sine(0.012, value, 6.5))) == past


@sides(0.0048, 0.0052)
def test_vibration_under_half_the_trigger_is_ignored(value, past):
    assert bool(learned(rest(3), sine(value, 31, 3))) == past


@sides(0.0095, 0.0105)
def test_vibration_above_the_trigger_is_a_warning(value, past):
    assert bool(flags(buffer_of(sine(value, 31, 4))) & state.NOISY) == past


@pytest.mark.parametrize(
    ("size_g", "frequency_hz", "whole_file", "machine"),
    [
        (0.044, 9.5, False, True),
        (0.046, 9.5, False, False),
        (0.046, 10.5, False, True),
        (0.088, 31, True, True),
        (0.092, 31, True, False),
        (0.19, 31, False, True),
        (0.21, 31, False, False),
    ],
)
def test_how_strong_a_machine_can_be(size_g, frequency_hz, whole_file, machine):
    assert bool(learned(sine(size_g, frequency_hz, 5), whole_file=whole_file)) == machine


@sides(1.15, 1.25)
def test_a_slow_sine_in_a_file_is_a_test_signal(value, past):
    (det, own), samples_g = detector(), np.float32(sine(0.02, 5, 4))
    own.whole_file, samples_g[10] = True, 0.02 * value
    assert vibration._adopt(det, own, samples_g, 5.0) == past


@sides(0.076, 0.078)
def test_random_peaks_may_not_hide_the_design_pga(value, past):
    det, own = detector()
    assert vibration._raise_to(det, own, value, 0.02) != past
    assert det.vibration_peak_g == pytest.approx(0 if past else 0.076 + 0.75 * 0.056)


def test_a_level_falls_slowly():
    det, own = detector(vibration_g=0.02, vibration_peak_g=0.02)
    vibration._raise_to(det, own, 0.01, 0.01)
    assert (det.vibration_g, det.vibration_peak_g) == pytest.approx((0.019, 0.0198))


@sides(0.0098, 0.0102)
def test_but_at_once_when_the_machine_is_down_to_half(value, past):
    det, _ = detector(vibration_g=0.02)
    vibration._follow_slowing(det, np.float32(sine(value, 31, 4)))
    assert det.vibration_g == pytest.approx(0.02 if past else value, rel=1e-3)


@sides(0.0215, 0.0225)
def test_a_sample_counts_towards_cav_from_a_tenth_above_the_vibration(value, past):
    row = np.zeros(1, np.dtype((np.record, state.ROW)))[0]
    row["summed"], row["vibration_g"] = 1, 0.02
    assert seconds.without_vibration_g(np.float32([value]), row) == pytest.approx(value * past)


@sides(5.9, 6.1)
def test_a_feed_that_is_under_the_trigger_for_over_five_seconds_began_in_quiet(value, past):
    noise_g = np.random.default_rng(0).uniform(-0.008, 0.008, round(value * RATE_HZ))
    assert buffer_of(noise_g).arrays.detector[0].surveyed == past


def blocks_of_noise(sizes_g, block_s):
    noise = np.random.default_rng(0).normal(size=(len(sizes_g), block_s * RATE_HZ))
    return (np.reshape(sizes_g, (-1, 1)) * noise / noise.std(axis=1, keepdims=True)).ravel()


@sides(2.9, 3.1)
def test_a_feed_whose_first_seconds_differ_threefold_began_in_shaking(value, past):
    assert (
        buffer_of(blocks_of_noise([0.005, 0.005 * value] * 2, 1)).arrays.detector[0].surveyed
        == past
    )


@sides(1.35, 1.45)
def test_a_feed_s_first_blocks_need_agree_only_roughly(value, past):
    assert bool(learned(blocks_of_noise([0.005, 0.005 * value] * 4, 4))) != past


@sides(0.0069, 0.0074)
def test_a_second_may_pass_the_gate_at_three_and_a_half_times_its_rms(value, past):
    rows = np.zeros(1, state.ROW)
    rows["vibration_g"], rows["vibration_peak_g"], rows["peak_g"] = 0.02, 0.06, 0.06
    rows["summed"], rows["sum_g"], rows["sum_g2"] = 200, 4, 200 * (0.0002 + value**2)
    bound_gs = vibration.cav_bound_gs(buffer_of().arrays, rows)
    assert bound_gs == pytest.approx(value if past else 0)


@sides(190, 210)
def test_a_line_of_two_seconds_stands_200_times_above_its_neighbours(value, past):
    bins = [*range(91, 99), *range(102, 110)]
    others_g = sum((-1) ** k * sine(0.01 / value**0.5, k / 2, 2) for k in bins)
    det, own = detector()
    vibration._adopt_lines(det, own, np.float32(sine(0.02, 50, 2) + others_g))
    assert bool(det.vibration_g) == past


@sides(19, 21)
def test_a_line_is_sought_in_two_seconds_if_it_stands_20_times_above_in_one(value, past):
    # A tone 5 Hz away gives the four bins that are compared 1.5 times its power in all.
    others_g = sine(0.02 * (4 / 1.5 / value) ** 0.5, 55, 2) + sine(0.02, 3.3, 2)
    arrays = buffer_of(sine(0.02, 50, 2) + others_g).arrays
    arrays.detector["vibration_g"] = 0
    vibration.learn(arrays, 2 * RATE_HZ)
    assert bool(arrays.detector[0].vibration_g) == past
