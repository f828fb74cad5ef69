import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from obewatch.measures.oscillators import HISTORY, LANES, collect, drive, make_bank
from verification.reference import peak_responses, responses, sine, times_s

RATE = 400


def from_rest(samples):
    return np.pad(samples, (HISTORY, 0)).astype(np.float32)


def collected(bank, count):
    found = np.zeros(count, np.float32)
    collect(bank, found)
    return found


def peaks(samples, frequency_hz, damping=0.05, rate_hz=RATE, **options):
    bank = make_bank(frequency_hz, rate_hz, damping, **options)
    drive(bank, from_rest(samples))
    return collected(bank, len(frequency_hz))


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(0, 0.1, count)


@pytest.mark.parametrize("damping", [0.02, 0.05, 0.2])
@pytest.mark.parametrize("frequency_hz", [1, 2.5])
def test_resonance_amplifies_by_one_over_twice_the_damping(frequency_hz, damping):
    found = peaks(sine(0.1, frequency_hz, 120, RATE), [frequency_hz], damping)
    assert found == pytest.approx([0.1 / (2 * damping)], rel=1e-3)


@pytest.mark.parametrize("ratio", [0.25, 0.9, 3])
def test_away_from_resonance(ratio):
    gain = 1 / math.hypot(1 - ratio**2, 2 * 0.05 * ratio)
    found = peaks(sine(0.1, 2 * ratio, 200, RATE, ramp_s=80), [2])
    assert found == pytest.approx([0.1 * gain], rel=2e-3)


@pytest.mark.parametrize("damping", [0, 0.05, 0.5])
def test_a_step_overshoots(damping):
    overshoot = math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    found = peaks(np.full(10 * RATE, 0.2), [0.2, 1, 2], damping)
    assert found == pytest.approx(0.2 * (1 + overshoot), rel=2e-4)


@pytest.mark.parametrize("output", ["pseudo", "absolute", "velocity"])
def test_the_reference_solves_the_equation_of_motion(output):
    omega, damping, samples = 2 * np.pi * 3, 0.05, np.append(0, noise(799))
    numerator = {"pseudo": [omega**2], "absolute": [2 * damping * omega, omega**2]}
    system = (numerator.get(output, [1, 0]), [1, 2 * damping * omega, omega**2])
    _, expected, _ = signal.lsim(system, -samples, times_s(2, RATE))
    (history,) = responses(samples, RATE, 3, damping, output)
    assert history == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("output", ["pseudo", "velocity"])
@pytest.mark.parametrize("rate_hz", [400, 1000])
def test_single_precision_keeps_to_the_exact_answer(rate_hz, output):
    frequency_hz = np.geomspace(0.2, 50, 2 * LANES + 3)
    samples = noise(60 * rate_hz)
    found = peaks(samples, frequency_hz, 0.05, rate_hz, velocity=output == "velocity")
    exact = peak_responses(samples, rate_hz, frequency_hz, 0.05, output)
    assert found == pytest.approx(exact, rel=2e-4)


@settings(deadline=None, derandomize=True, max_examples=40)
@given(st.lists(st.integers(0, 1000), max_size=30))
def test_pieces_equal_the_whole_to_the_last_bit(cuts):
    frequency_hz, samples = np.geomspace(1, 10, 70), noise(1000)
    bank, found = make_bank(frequency_hz, RATE), np.zeros(70, np.float32)
    padded = from_rest(samples)
    for first, stop in pairwise([0, *sorted(cuts), 1000]):
        drive(bank, padded[first : stop + HISTORY])
        collect(bank, found)
    assert np.array_equal(found, peaks(samples, frequency_hz))


def test_collecting_starts_the_peaks_again_but_keeps_the_motion():
    bank = make_bank([2], RATE)
    drive(bank, from_rest(sine(0.1, 2, 30, RATE)))
    assert collected(bank, 1) == pytest.approx([1], rel=1e-3)
    assert collected(bank, 1) == [0]
    drive(bank, from_rest(np.zeros(2 * RATE - 10)))
    collected(bank, 1)
    drive(bank, from_rest(np.zeros(RATE)))
    assert collected(bank, 1) == pytest.approx([math.exp(-0.05 * 2 * math.pi * 2 * 2)], rel=0.01)
