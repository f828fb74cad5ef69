"""The three OBE rules, as tables of the checks that make them up."""

from collections.abc import Iterable, Mapping
from enum import IntEnum

import numpy as np

from obewatch.config.obe import Rule
from obewatch.criteria.limits import Limits
from obewatch.measures.compiled import Floats


class Test(IntEnum):
    """One measure of one component against one limit. Once failed, it stays failed."""

    SPECTRUM = 0  # PSA against the RG 1.166 limit, 1 to 10 Hz
    DESIGN = 1  # PSA against the design spectrum, 2 to 10 Hz
    AVERAGE = 2
    PGA = 3
    CAV = 4
    EPRI_CAV = 5


RULES: Mapping[Rule, tuple[tuple[Test, ...], ...]] = {
    "rg1.166": ((Test.SPECTRUM,), (Test.CAV,)),
    "epri": ((Test.DESIGN, Test.AVERAGE), (Test.EPRI_CAV,)),
    "pga-or-spectrum": ((Test.PGA, Test.DESIGN),),
}
"""A rule is exceeded when all its checks are; a check, when any component fails any test in it."""


def thresholds(limits: Limits) -> Floats:
    """What each test's value must be greater than to fail."""
    average_g, epri_cav_gs = limits.epri.sa_avg_limit_g, limits.epri.cav_limit_gs
    return np.array([1, 1, average_g, limits.design_pga_g, limits.rg1166.cav_limit_gs, epri_cav_gs])


def values(limits: Limits, pga_g: float, cav_std_gs: float, psa_g: Floats) -> Floats:
    """Each test's value, for a spectrum on the decision grid. Spectra are given as ratios."""
    ratios = (psa_g / limits.rg1166_g).max(), (psa_g / limits.design_g).max()
    return np.array([*ratios, psa_g @ limits.average_weights, pga_g, cav_std_gs, cav_std_gs])


def proven_at(rule: Rule, failures: Iterable[Mapping[Test, int]]) -> int | None:
    """When a sensor exceeded the rule, from the times at which its components failed tests."""
    components = list(failures)
    latest = None
    for check in RULES[rule]:
        times = [failed[test] for failed in components for test in check if test in failed]
        if not times:
            return None
        latest = min(times) if latest is None else max(latest, min(times))
    return latest


def exceeds(rule: Rule, components: Iterable[tuple[Limits, Floats]]) -> bool:
    """Whether whole records exceed the rule, given each component's limits and `values`."""
    failures = (
        {test: 0 for test in Test if measured[test] > thresholds(limits)[test]}
        for limits, measured in components
    )
    return proven_at(rule, failures) is not None
