import numpy as np
import pytest

from obewatch.engine.channel.buffer import UPSAMPLER_REACH
from obewatch.measures.upsampling import factor_for, sinc_taps, upsample
from verification.reference import sine


def noise(count):
    return np.random.default_rng(2).normal(0, 0.1, count).astype(np.float32)


@pytest.mark.parametrize(
    ("rate_hz", "factor"),
    [(40, 10), (100, 4), (99.9999, 4), (128, 4), (200, 2), (250, 2), (400, 1), (5000, 1)],
)
def test_the_factor_reaches_the_rate_but_ignores_a_wobble(rate_hz, factor):
    assert factor_for(rate_hz, 400) == factor


@pytest.mark.parametrize("factor", [1, 2, 5])
def test_the_samples_themselves_pass_through(factor):
    samples = noise(200)
    fine = upsample(samples, sinc_taps(factor, 8, 6.0))
    assert np.array_equal(fine[::factor], samples[7:-8])


def test_a_constant_stays_constant():
    fine = upsample(np.full(100, 0.3, np.float32), sinc_taps(4, 8, 6.0))
    assert fine == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize(
    ("reach", "beta", "rate_hz", "frequency_hz"),
    [
        (UPSAMPLER_REACH, 6.0, 40, 10),
        (UPSAMPLER_REACH, 6.0, 100, 1),
        (UPSAMPLER_REACH, 6.0, 100, 10),
        (32, 8.0, 100, 40),
    ],
)
def test_a_sine_is_filled_in(reach, beta, rate_hz, frequency_hz):
    factor = factor_for(rate_hz, 400)
    coarse = sine(1, frequency_hz, 5, rate_hz, phase=0.4).astype(np.float32)
    fine = upsample(coarse, sinc_taps(factor, reach, beta))
    exact = sine(1, frequency_hz, 5, rate_hz * factor, phase=0.4)
    assert fine == pytest.approx(exact[(reach - 1) * factor : -reach * factor], abs=1e-3)


def test_overlapping_pieces_equal_the_whole_to_the_last_bit():
    samples, taps = noise(500), sinc_taps(4, 8, 6.0)
    pieces = [upsample(samples[at : at + 37 + 15], taps) for at in range(0, 485, 37)]
    assert np.array_equal(np.concatenate(pieces), upsample(samples, taps))


def test_silence_stays_clear_of_subnormal_numbers():
    fine = upsample(np.zeros(100, np.float32), sinc_taps(4, 8, 6.0))
    assert np.finfo(np.float32).tiny < fine.min() <= fine.max() < 1e-15
