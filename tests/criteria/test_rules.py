import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.core.settings.obe import Epri, ObeSettings, Rg1166
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import (
    DESIGN_PGA,
    DESIGN_SPECTRUM,
    EPRI_AVERAGE,
    EPRI_CAV,
    RG1166_CAV,
    RG1166_SPECTRUM,
    RULES,
    TESTS,
    Label,
    Rule,
)

LIMITS = limits_for(ObeSettings(design_pga_g=0.1), vertical=False)
HZ = LIMITS.frequency_hz
ALL = {"rg1.166", "epri", "pga-or-spectrum"}


def component(pga_g=0.0, cav_gs=0.0, psa_g=0.0, limits=LIMITS):
    return limits, (float(pga_g), float(cav_gs), np.zeros_like(limits.frequency_hz) + psa_g)


def exceeded(*components):
    failed = [dict.fromkeys(limits.failed_tests(*measured), 0) for limits, measured in components]
    return {name for name, rule in RULES.items() if rule.proven_at(failed) is not None}


def peak(frequency_hz, psa_g):
    return np.where(frequency_hz == HZ, psa_g, 0)


def above(value):
    return np.nextafter(value, np.inf)


def test_gyeongju_1999_shuts_a_plant_down_only_under_the_old_rule():
    high = HZ >= 6
    psa_g = np.where(high, 1.05 * LIMITS.design.at(HZ), 0)
    psa_g[~high] = (0.118 - psa_g @ LIMITS.average_weights) / LIMITS.average_weights[~high].sum()
    _, measured = gyeongju = component(0.1153, 0.034, psa_g)
    average_g, _, _ = LIMITS.compare(EPRI_AVERAGE, *measured)
    worst_g, design_g, _ = LIMITS.compare(DESIGN_SPECTRUM, *measured)
    assert [average_g, worst_g / design_g] == pytest.approx([0.118, 1.05])
    assert exceeded(gyeongju) == {"pga-or-spectrum"}


@pytest.mark.parametrize(
    ("pga_g", "cav_gs", "psa_g", "expected"),
    [
        (0, 0, 0, set()),
        (0.11, 0, 0, {"pga-or-spectrum"}),
        (0, 5, 0, set()),
        (0, 0, peak(9, 0.27), {"pga-or-spectrum"}),
        (0, 0.17, peak(9, 0.27), {"rg1.166", "pga-or-spectrum"}),
        (0, 0.31, peak(9, 0.27), ALL),
        (0, 0.31, peak(9, 0.25), set()),
        (0, 0.31, peak(1, 0.15), {"rg1.166"}),
        (0, 0.31, peak(1, 0.14), set()),
        (0, 0.31, np.where(HZ >= 2, 0.21, 0), {"epri"}),
        (0, 0.29, np.where(HZ >= 2, 0.21, 0), set()),
    ],
)
def test_what_each_rule_needs(pga_g, cav_gs, psa_g, expected):
    assert exceeded(component(pga_g, cav_gs, psa_g)) == expected


def test_only_rg1166_has_a_floor():
    low = limits_for(ObeSettings(design_pga_g=0.05), vertical=False)
    assert exceeded(component(0, 1, peak(9, 0.19), low)) == {"epri", "pga-or-spectrum"}
    assert exceeded(component(0, 1, peak(9, 0.21), low)) == ALL


def test_a_value_on_its_limit_passes():
    assert exceeded(component(0.1)) == set()
    assert exceeded(component(above(0.1))) == {"pga-or-spectrum"}
    assert "rg1.166" not in exceeded(component(0, 1, LIMITS.by_test[RG1166_SPECTRUM]))
    assert "rg1.166" in exceeded(component(0, 1, LIMITS.by_test[RG1166_SPECTRUM] * (1 + 1e-12)))
    for rule, limit_gs in (("rg1.166", 0.16), ("epri", 0.30)):
        assert rule not in exceeded(component(0, limit_gs, 1))
        assert rule in exceeded(component(0, above(limit_gs), 1))


def test_the_two_checks_may_fail_on_different_components():
    assert exceeded(component(psa_g=1), component(cav_gs=1), component()) == ALL


def test_components_do_not_add_up():
    assert "rg1.166" not in exceeded(*[component(0, 0.1, 1)] * 3)


def test_every_limit_is_a_setting():
    obe = ObeSettings(
        design_pga_g=0.3,
        rg1166=Rg1166(psa_floor_g=0.9, psv_floor_cms=80.0, cav_limit_gs=0.5),
        epri=Epri(sa_avg_limit_g=0.4, cav_limit_gs=0.6),
    )
    limits = limits_for(obe, vertical=False)
    assert exceeded(component(0.29, 1, 0.39, limits)) == set()
    assert exceeded(component(0, 0.61, 0.41, limits)) == {"epri"}
    assert exceeded(component(0, 0.59, 0.41, limits)) == set()
    assert "rg1.166" not in exceeded(component(0, 1, peak(9, 0.89) + peak(1, 0.5), limits))
    assert "rg1.166" not in exceeded(component(0, 0.49, 2, limits))
    assert "rg1.166" in exceeded(component(0, 0.51, peak(1, 0.52), limits))


def test_a_rule_is_proven_when_its_last_check_first_fails():
    failed = [
        {RG1166_SPECTRUM: 5, DESIGN_PGA: 4, EPRI_AVERAGE: 6},
        {RG1166_SPECTRUM: 3, DESIGN_SPECTRUM: 2, RG1166_CAV: 9},
        {RG1166_CAV: 7},
    ]
    assert [rule.proven_at(failed) for rule in RULES.values()] == [7, None, 2]
    assert RULES["epri"].proven_at([*failed, {EPRI_CAV: 0}]) == 2
    assert RULES["rg1.166"].proven_at([]) is None


@pytest.mark.parametrize("checks", [(), ((),), ((RG1166_CAV,), (EPRI_CAV,))])
def test_a_rule_that_is_empty_or_has_two_limits_for_one_measure_is_refused(checks):
    with pytest.raises(ValueError, match="needs a test in each check, and no measure twice"):
        Rule("epri", Label("EPRI", "EPRI"), Label("it is", "항상"), checks=checks)


@settings(deadline=None, derandomize=True)
@given(
    st.sampled_from([0, 0.1, above(0.1)]),
    st.sampled_from([0, 0.16, 0.2, 0.3, 0.4]),
    st.floats(0, 0.5),
    st.integers(0, 2**32),
)
def test_the_live_bits_agree_and_more_shaking_never_clears(pga_g, cav_gs, level_g, seed):
    psa_g = level_g * np.random.default_rng(seed).uniform(0.5, 1, len(HZ))
    _, measured = weaker = component(pga_g, cav_gs, psa_g)
    compared = {test: LIMITS.compare(test, *measured) for test in TESTS if LIMITS.applies(test)}
    assert LIMITS.failed_tests(*measured) == [
        t for t in compared if compared[t][0] > compared[t][1]
    ]
    assert exceeded(weaker) <= exceeded(component(1.1 * pga_g, 1.1 * cav_gs, 1.1 * psa_g))
