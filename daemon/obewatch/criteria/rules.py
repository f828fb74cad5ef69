"""The OBE rules. Each owns its checks, limits and labels, and every output reads them from it.

To add a rule, define it in _DEFINITIONS, and give its name, the names of its new tests and its
settings in core/settings/obe.py.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Literal, get_args

import numpy as np

from obewatch.core.language import Label
from obewatch.core.settings.obe import AnyTestName, ObeSettings, RuleName, TestName
from obewatch.core.units import GAL_PER_G
from obewatch.criteria.design import DesignSpectrum
from obewatch.measures.compiled import Floats


class Measure(Enum):
    """What a test can compare with a limit. Compiled code knows each by its number."""

    SPECTRUM = 0, "g", Label("the spectrum", "응답스펙트럼")
    AVERAGE = 1, "g", Label("the 2–10 Hz average", "2–10 Hz 평균")
    PGA = 2, "g", Label("PGA", "PGA")
    CAV = 3, "g·s", Label("CAV", "CAV")

    def __init__(self, number: int, unit: Literal["g", "g·s"], label: Label) -> None:
        self.number, self.unit, self.label = number, unit, label


@dataclass(frozen=True, eq=False)
class Test:
    """One measure of one component against one limit. It fails when the measure is greater."""

    name: AnyTestName
    title: Label  # in the report's tables
    measure: Measure
    # Both arguments are the sensor's own. A spectrum has a limit at each frequency of the grid.
    limit: Callable[[ObeSettings, DesignSpectrum], float | Floats]


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """It is exceeded when all its checks fail. Any component can fail a check, by any test."""

    checks: tuple[tuple[Test, ...], ...]

    @property
    def tests(self) -> list[Test]:
        return [test for check in self.checks for test in check]

    def proven_at(self, failed_ns: Iterable[Mapping[Test, int]]) -> int | None:
        """When a sensor exceeded it, from the times at which its components failed tests."""
        failures = [failure for component in failed_ns for failure in component.items()]
        by_check = [[ns for test, ns in failures if test in check] for check in self.checks]
        return max(map(min, by_check)) if all(by_check) else None


@dataclass(frozen=True)
class Rule(Criterion):
    """A criterion for the OBE in the free field, which a site chooses by its name."""

    name: RuleName
    label: Label
    exceeded_when: Label

    def __post_init__(self) -> None:
        measures = [test.measure for test in self.tests]
        if not self.checks or not all(self.checks) or len(set(measures)) < len(measures):
            raise ValueError(f"rule {self.name} needs a test in each check, and no measure twice")

    @property
    def spectrum_test(self) -> Test:
        """The test whose limit is drawn. A rule without one shows that of rg1.166."""
        return next((t for t in self.tests if t.measure is Measure.SPECTRUM), RG1166_SPECTRUM)

    @property
    def cav_test(self) -> Test:
        """The test behind `cav_check` and `borderline`. A rule without one shows rg1.166's."""
        return next((t for t in self.tests if t.measure is Measure.CAV), RG1166_CAV)

    @property
    def spectrum_check(self) -> list[Test]:
        spectral = Measure.SPECTRUM, Measure.AVERAGE
        return [test for test in self.tests if test.measure in spectral] or [self.spectrum_test]


def _rg1166_limit_g(obe: ObeSettings, design: DesignSpectrum) -> Floats:
    frequency_hz = design.decision_grid()
    velocity_floor_g = obe.rg1166.psv_floor_cms * 2 * np.pi * frequency_hz / GAL_PER_G
    # 2 Hz lies in both bands, so the lower floor holds there.
    floor_g = np.minimum(
        np.where(frequency_hz <= 2, velocity_floor_g, np.inf),
        np.where(frequency_hz >= 2, obe.rg1166.psa_floor_g, np.inf),
    )
    return np.asarray(np.maximum(design.at(frequency_hz), floor_g))


def _design_limit_g(_: ObeSettings, design: DesignSpectrum) -> Floats:
    frequency_hz = design.decision_grid()
    return np.where(frequency_hz >= 2, design.at(frequency_hz), np.inf)


RG1166_SPECTRUM = Test(
    "spectrum",
    Label("Spectrum, 1–10 Hz", "응답스펙트럼, 1–10 Hz"),
    Measure.SPECTRUM,
    _rg1166_limit_g,
)
RG1166_CAV = Test("cav", Measure.CAV.label, Measure.CAV, lambda obe, _: obe.rg1166.cav_limit_gs)
EPRI_AVERAGE = Test(
    "average",
    Label("2–10 Hz average", "2–10 Hz 평균"),
    Measure.AVERAGE,
    lambda obe, _: obe.epri.sa_avg_limit_g,
)
EPRI_CAV = Test("epri_cav", Measure.CAV.label, Measure.CAV, lambda obe, _: obe.epri.cav_limit_gs)
DESIGN_SPECTRUM = Test(
    "design", Label("Spectrum, 2–10 Hz", "응답스펙트럼, 2–10 Hz"), Measure.SPECTRUM, _design_limit_g
)
DESIGN_PGA = Test("pga", Measure.PGA.label, Measure.PGA, lambda obe, _: obe.design_pga_g)

_DEFINITIONS = (
    Rule(
        "rg1.166",
        Label("RG 1.166", "RG 1.166"),
        exceeded_when=Label(
            "the spectrum and CAV are both above their limits",
            "응답스펙트럼과 CAV가 모두 기준을 넘을 때",
        ),
        checks=((RG1166_SPECTRUM,), (RG1166_CAV,)),
    ),
    Rule(
        "epri",
        Label("EPRI", "EPRI"),
        exceeded_when=Label(
            "the spectrum or its 2–10 Hz average is above its limit, and CAV is too",
            "응답스펙트럼 또는 그 2–10 Hz 평균이 기준을 넘고 CAV도 기준을 넘을 때",
        ),
        checks=((DESIGN_SPECTRUM, EPRI_AVERAGE), (EPRI_CAV,)),
    ),
    Rule(
        "pga-or-spectrum",
        Label("PGA or spectrum", "PGA 또는 스펙트럼"),
        exceeded_when=Label(
            "PGA or the spectrum is above design", "PGA 또는 응답스펙트럼이 설계값을 넘을 때"
        ),
        checks=((DESIGN_PGA, DESIGN_SPECTRUM),),
    ),
)
RULES: Mapping[RuleName, Rule] = {rule.name: rule for rule in _DEFINITIONS}
RULE_TESTS = tuple(dict.fromkeys(test for rule in _DEFINITIONS for test in rule.tests))

for _defined, _named in ((_DEFINITIONS, RuleName), (RULE_TESTS, TestName)):
    if (_names := sorted(each.name for each in _defined)) != sorted(get_args(_named)):
        raise ImportError(f"criteria/rules.py defines {_names}; core/settings/obe.py has {_named}")


def _foundation_limit_g(obe: ObeSettings, design: DesignSpectrum) -> Floats:
    return np.where(obe.foundation_fallback, design.at(design.decision_grid()), np.inf)


def _sse_test(name: AnyTestName, band: Label) -> Test:
    """Its limit does not follow from the OBE's settings: `limits_for` takes it from [sse]."""
    return Test(name, band, Measure.SPECTRUM, lambda _, own: np.inf * own.decision_grid())


# These two compare the spectrum alone, with no floor and no CAV check.
FOUNDATION = Test("foundation", RG1166_SPECTRUM.title, Measure.SPECTRUM, _foundation_limit_g)
FALLBACK = Criterion(checks=((FOUNDATION,),))
SSE_LOW = _sse_test("sse_low", Label("below 2 Hz", "2 Hz 미만"))
SSE_MIDDLE = _sse_test("sse_middle", Label("2 to 10 Hz", "2–10 Hz"))
SSE_HIGH = _sse_test("sse_high", Label("above 10 Hz", "10 Hz 이상"))
SSE = Criterion(checks=((SSE_LOW, SSE_MIDDLE, SSE_HIGH),))

TESTS = (*RULE_TESTS, *FALLBACK.tests, *SSE.tests)
TESTS_WITHOUT_CAV = {
    test
    for criterion in (*_DEFINITIONS, FALLBACK, SSE)
    if all(each.measure is not Measure.CAV for each in criterion.tests)
    for test in criterion.tests
}
