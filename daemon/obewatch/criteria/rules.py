"""The three OBE rules, as tables of the checks that make them up."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import cast

import numpy as np

from obewatch.core.messages import TestName
from obewatch.core.settings.obe import RuleName
from obewatch.criteria.limits import Limits
from obewatch.measures.compiled import Floats, compiled


class Test(IntEnum):
    """One measure of one component against one limit. Once failed, it stays failed."""

    SPECTRUM = 0  # PSA against the RG 1.166 limit, 1 to 10 Hz
    DESIGN = 1  # PSA against the design spectrum, 2 to 10 Hz
    AVERAGE = 2
    PGA = 3
    CAV = 4
    EPRI_CAV = 5

    @property
    def label(self) -> TestName:
        return cast(TestName, self.name.lower())


RULES: Mapping[RuleName, tuple[tuple[Test, ...], ...]] = {
    "rg1.166": ((Test.SPECTRUM,), (Test.CAV,)),
    "epri": ((Test.DESIGN, Test.AVERAGE), (Test.EPRI_CAV,)),
    "pga-or-spectrum": ((Test.PGA, Test.DESIGN),),
}
"""A rule is exceeded when all its checks are; a check, when any component fails any test in it."""


@compiled
def _values(table: Floats, pga_g: float, cav_std_gs: float, psa_g: Floats) -> tuple[float, ...]:
    spectrum = design = average_g = 0.0
    for n in range(len(psa_g)):
        spectrum = max(spectrum, psa_g[n] / table[0, n])
        design = max(design, psa_g[n] / table[1, n])
        average_g += psa_g[n] * table[2, n]
    return spectrum, design, average_g, pga_g, cav_std_gs, cav_std_gs


@compiled
def failures(table: Floats, pga_g: float, cav_std_gs: float, psa_g: Floats) -> int:
    """A bit for each test that is failed."""
    failed = 0
    for test, value in enumerate(_values(table, pga_g, cav_std_gs, psa_g)):
        if value > table[3, test]:
            failed |= 1 << test
    return failed


def values(limits: Limits, pga_g: float, cav_std_gs: float, psa_g: Floats) -> Floats:
    """Each test's value, for a spectrum on the decision grid. Spectra are given as ratios."""
    spectrum_g = np.ascontiguousarray(psa_g, float)
    return np.array(_values(limits.table, float(pga_g), float(cav_std_gs), spectrum_g))


def proven_at(rule: RuleName, failures: Iterable[Mapping[Test, int]]) -> int | None:
    """When a sensor exceeded the rule, from the times at which its components failed tests."""
    components = list(failures)
    latest = None
    for check in RULES[rule]:
        times = [failed[test] for failed in components for test in check if test in failed]
        if not times:
            return None
        latest = min(times) if latest is None else max(latest, min(times))
    return latest


def exceeds(rule: RuleName, components: Iterable[tuple[Limits, Floats]]) -> bool:
    """Whether whole records exceed the rule, given each component's limits and `values`."""
    failures = (
        {test: 0 for test in Test if measured[test] > limits.thresholds[test]}
        for limits, measured in components
    )
    return proven_at(rule, failures) is not None
