from itertools import product

import numpy as np
import pytest

from obewatch.core.settings.obe import ObeSettings
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import DESIGN_SPECTRUM, RULES
from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.attenuation import MODELS
from obewatch.groundmotion.obe_map import obe_map
from obewatch.groundmotion.study import cluster, fit_attenuation, fit_line, paper_line


def test_a_power_law_is_recovered_without_its_zeros():
    x = np.geomspace(0.01, 10, 20)
    line = fit_line(np.append(x, 0), np.append(100 * x**0.8, 5))
    assert (line.slope, line.intercept, line.correlation) == pytest.approx((0.8, 2, 1))
    assert line.at(1.0) == pytest.approx(100)


def test_eq_8_fitted_to_its_own_values_gives_its_coefficients():
    magnitude, distance_km = np.array(list(product([4, 5, 6, 7, 7.5], [1, 10, 50, 200]))).T
    fitted = fit_attenuation(
        magnitude, distance_km, MODELS["kim-cav"].median(magnitude, distance_km)
    )
    np.testing.assert_allclose(fitted, kim_tables.ATTENUATION["cav"], rtol=1e-7)


def test_clusters_join_the_closest_first_and_then_average():
    a, b, c = np.random.default_rng(0).normal(size=(3, 200))
    columns = {"far": c + a / 2, "one": a, "two": a + b / 10}
    r = np.corrcoef(list(columns.values()))
    first, second = cluster(columns)
    assert (first.first, first.second, second.first) == (("one",), ("two",), ("far",))
    assert first.correlation == pytest.approx(r[1, 2])
    assert second.correlation == pytest.approx((r[0, 1] + r[0, 2]) / 2)


def test_nothing_is_fitted_to_records_that_never_pass_the_gate():
    rising, zeros = np.linspace(4, 7, 30), np.zeros(30)
    assert fit_line(rising, zeros) is None
    assert fit_attenuation(rising, rising, zeros) is None
    assert cluster({"pga": rising, "cav": zeros}) == []


def test_table_3_itself_ties_a0_closer_to_arias_than_to_spectrum_intensity():
    assert paper_line("a0", "arias").correlation > paper_line("a0", "si").correlation


def test_scatter_in_stress_drop_blurs_the_map():
    def undecided(sigma):
        grid = obe_map(ObeSettings(design_pga_g=0.1), 3, stress_sigma_ln=sigma).exceeded["rg1.166"]
        return np.count_nonzero((grid > 0) & (grid < 1))

    assert undecided(1.0) > undecided(0.0) + 5


def test_shins_gyeongju_figures_exceed_only_the_old_rule():
    limits = limits_for(ObeSettings(design_pga_g=0.1), vertical=False)
    high = limits.frequency_hz >= 6
    psa_g = np.where(high, 1.05 * limits.by_test[DESIGN_SPECTRUM], 0)
    psa_g[~high] = (0.118 - psa_g @ limits.average_weights) / limits.average_weights[~high].sum()
    failed = [dict.fromkeys(limits.failed_tests(0.1153, 0.034, psa_g), 0)]
    exceeded = [name for name, rule in RULES.items() if rule.proven_at(failed) is not None]
    assert exceeded == ["pga-or-spectrum"]
