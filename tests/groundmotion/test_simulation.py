import numpy as np
import pytest

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.groundmotion.parameters import KOREA, Parameters, read_parameters
from obewatch.groundmotion.simulation import corner_frequency_hz, fourier_amplitude_cms, simulate
from obewatch.groundmotion.study import check_pga
from obewatch.groundmotion.synthetic import COUNTS_PER_G, recorded_g, synthetic_record


def test_the_median_pga_is_within_20_percent_of_kims_at_nine_points():
    ratios = [check.median_g / check.paper_g for check in check_pga()]
    assert ratios == pytest.approx([1] * 9, abs=0.2)


def test_records_carry_the_energy_of_the_target_spectrum():
    frequency_hz = np.linspace(0, 100, 20_001)
    target = 2 * np.trapezoid(fourier_amplitude_cms(frequency_hz, 6, 30) ** 2, frequency_hz)
    records_gal = GAL_PER_G * np.array([simulate(6, 30, seed=seed) for seed in range(50)])
    energy = (records_gal**2).sum(axis=2).mean(axis=0) / 200
    assert energy == pytest.approx(target * np.array([1, 1, 4 / 9]), rel=0.03)


def test_the_corner_is_brunes():
    assert corner_frequency_hz(6) == pytest.approx(0.356, abs=0.001)


def test_the_seed_alone_decides_the_samples():
    np.testing.assert_array_equal(simulate(5, 20, seed=3), simulate(5, 20, seed=3))
    assert not np.array_equal(simulate(5, 20, seed=3), simulate(5, 20, seed=4))


@pytest.mark.parametrize(("magnitude", "distance_km"), [(2, 1), (4, 10), (7.5, 5), (8.5, 1000)])
def test_a_record_starts_and_ends_at_rest(magnitude, distance_km):
    motion_g = np.abs(simulate(magnitude, distance_km, seed=0))
    assert motion_g[:, [0, -1]].max() < 0.01 * motion_g.max()


@pytest.mark.parametrize(("m", "r"), [(1, 10), (9, 10), (np.nan, 10), (6, 0), (6, np.inf)])
def test_an_earthquake_beyond_the_method_is_refused(m, r):
    with pytest.raises(InputError, match="cannot simulate"):
        simulate(m, r, seed=0)


def test_a_synthetic_record_is_the_motion_on_an_offset_and_noise():
    record = synthetic_record(6, 20, seed=1, start_ns=0, offsets_g=(0.01, -0.02, 1.0))
    lead = np.array([packet.counts[:7000] for packet in record]) / COUNTS_PER_G
    assert lead.mean(axis=1) == pytest.approx([0.01, -0.02, 1.0], abs=1e-5)
    assert lead.std(axis=1) == pytest.approx([2e-5] * 3, rel=0.05)
    shaking_g = np.array(list(recorded_g(record).values()))[:, 7000:-8000]
    np.testing.assert_allclose(shaking_g, simulate(6, 20, seed=1), atol=2e-4)


def test_counts_never_wrap_round():
    with pytest.raises(InputError, match="32 bits"):
        synthetic_record(7, 2, seed=0, start_ns=0, counts_per_g=2e9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp949"])
def test_a_parameter_file_changes_only_what_it_names(tmp_path, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes("# 응력강하량\r\nstress_drop_bar = 150\r\n".encode(encoding))
    assert read_parameters(path) == Parameters(stress_drop_bar=150) != KOREA


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q0 = 400\nkappa = 0.02", "line 2: kappa: unknown key; use one of stress_drop_bar"),
        ("[path]\nq0 = 400", "path: unknown key.*no section"),
        ("kappa_s = 16", "line 1: kappa_s: must be 0.2 or less"),
        ('q0 = "400"', "q0: must be a number"),
        ("", "it sets nothing"),
        ("kappa_s = 0,02", "decimal point"),
    ],
)
def test_a_mistake_in_a_parameter_file_is_named(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        read_parameters(tmp_path / "site.toml")
