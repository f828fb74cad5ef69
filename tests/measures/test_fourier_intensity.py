import numpy as np
import pytest

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.groundmotion.simulation import fourier_amplitude_cms, simulate
from obewatch.measures.fourier_intensity import (
    FREQUENCIES_HZ,
    LEVEL_MEANS,
    IntensityEstimate,
    fourier_intensity,
    intensity_of_spectrum,
    s_wave_spectrum_cms,
)
from tests.support.needs import shared


@pytest.fixture
def felt():
    return simulate(4.0, 30, seed=1)[:2]


def test_the_means_are_the_papers():
    text = shared("papers", "yun-fourier-spectra-by-intensity.txt").read_text(encoding="utf-8")
    rows = text[text.index("\n0.48\t") :].split("\n")[1:25]
    table = np.array([["nan" if c == "-" else c for c in row.split("\t")] for row in rows], float)
    np.testing.assert_array_equal(FREQUENCIES_HZ, table[:, 0])
    np.testing.assert_array_equal(LEVEL_MEANS, table[:, 1::2].T)


@pytest.mark.parametrize(("level", "label"), list(enumerate(["0", "I", "II", "III", "IV"])))
def test_a_levels_own_spectrum_gives_that_level(level, label):
    found = intensity_of_spectrum(FREQUENCIES_HZ, 10 ** LEVEL_MEANS[level])
    assert found == IntensityEstimate(level, label)


def test_a_spectrum_midway_gives_a_level_midway():
    found = intensity_of_spectrum(FREQUENCIES_HZ, 10 ** LEVEL_MEANS[2:4].mean(axis=0))
    assert found.mmi == pytest.approx(2.5, abs=0.05)


def test_nothing_is_extrapolated():
    above = intensity_of_spectrum(FREQUENCIES_HZ, 1.01 * 10 ** LEVEL_MEANS[4])
    below = intensity_of_spectrum(FREQUENCIES_HZ, 0.99 * 10 ** LEVEL_MEANS[0])
    assert above == IntensityEstimate(None, "above IV")
    assert below == IntensityEstimate(None, "below 0")


def test_an_impulse_has_a_flat_spectrum_of_its_area():
    east, north = np.zeros((2, 4000))
    east[2000], north[2000] = 0.03, 0.04
    np.testing.assert_allclose(s_wave_spectrum_cms([east, north], 200), 0.05 * GAL_PER_G / 200)


def test_simulated_records_give_back_the_spectrum_they_were_made_from():
    power = [s_wave_spectrum_cms(simulate(5, 50, seed=s)[:2], 200) ** 2 for s in range(100)]
    expected = np.sqrt(2) * fourier_amplitude_cms(FREQUENCIES_HZ, 5, 50)
    np.testing.assert_allclose(np.sqrt(np.mean(power, axis=0)), expected, rtol=0.12)


def test_stronger_shaking_never_reads_lower(felt):
    levels = [fourier_intensity(np.multiply(felt, k), 200).mmi for k in np.geomspace(0.02, 1, 20)]
    assert np.all(np.diff(levels) > 0)


def test_quiet_around_the_earthquake_changes_nothing(felt):
    noise = np.random.default_rng(0).normal(0, 2e-6, (2, len(felt[0]) + 40_000))
    padded = np.pad(felt, ((0, 0), (20_000, 20_000))) + noise
    alone = fourier_intensity(felt, 200).mmi
    assert fourier_intensity(padded, 200).mmi == pytest.approx(alone, abs=0.02)


def test_the_site_correction_undoes_the_sites_amplification(felt):
    corrected = fourier_intensity(np.multiply(felt, 3), 200, ([1, 10], [3, 3]))
    assert corrected.mmi == pytest.approx(fourier_intensity(felt, 200).mmi)


@pytest.mark.parametrize("table", [([], []), ([1, 2], [1]), ([2, 1], [1, 1]), ([1, 2], [1, 0])])
def test_a_bad_site_table_is_refused(felt, table):
    with pytest.raises(InputError, match="site amplification"):
        fourier_intensity(felt, 200, table)


def test_a_lone_horizontal_stands_for_both(felt):
    assert fourier_intensity(felt[:1], 200) == fourier_intensity([felt[0], felt[0]], 200)


def test_frequencies_that_the_rate_cannot_carry_are_left_out():
    spectrum = s_wave_spectrum_cms(simulate(4, 30, seed=1, rate_hz=40)[:2], 40)
    np.testing.assert_array_equal(np.isnan(spectrum), FREQUENCIES_HZ > 16)


@pytest.mark.parametrize("record", [[], [np.zeros(0)], [np.zeros(99)], [np.array([0.1, np.nan])]])
def test_a_record_with_nothing_to_measure_is_unknown(record):
    assert fourier_intensity(record, 200) == IntensityEstimate(None, "unknown")


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_sensor_at_rest_has_no_intensity(seed):
    noise = np.random.default_rng(seed).normal(0, 5e-4, (2, 20_000))
    assert fourier_intensity(noise, 200) == IntensityEstimate(None, "unknown")


def test_bands_that_drown_in_noise_are_left_out():
    shaking = simulate(3.5, 30, seed=1)[:2]
    record = np.pad(shaking, ((0, 0), (2000, 2000)))
    record += np.random.default_rng(0).normal(0, 6e-5, record.shape)
    spectrum = s_wave_spectrum_cms(record, 200)
    assert np.isnan(spectrum[FREQUENCIES_HZ < 0.6]).all()
    assert np.isfinite(spectrum[FREQUENCIES_HZ > 3]).all()
    # What is kept has at most a third as much noise as signal.
    kept = np.isfinite(spectrum)
    np.testing.assert_allclose(spectrum[kept], s_wave_spectrum_cms(shaking, 200)[kept], rtol=1 / 3)
