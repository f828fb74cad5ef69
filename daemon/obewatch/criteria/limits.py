"""The limit of every test for one component, and the comparison with those limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from obewatch.core.settings.obe import ObeSettings, SseSettings
from obewatch.core.settings.site import SensorSettings
from obewatch.criteria.design import AVERAGE_HZ, DesignSpectrum
from obewatch.criteria.rules import (
    RG1166_SPECTRUM,
    SSE_HIGH,
    SSE_LOW,
    SSE_MIDDLE,
    TESTS,
    TESTS_WITHOUT_CAV,
    Measure,
    Test,
)
from obewatch.measures.compiled import Floats, compiled

_SPECTRUM, _AVERAGE, _PGA = Measure.SPECTRUM.number, Measure.AVERAGE.number, Measure.PGA.number
_MEASURE, _LIMIT, _BY_FREQUENCY = range(3)  # the columns of Limits.table


@dataclass(frozen=True, eq=False)
class Limits:
    design: DesignSpectrum
    frequency_hz: Floats  # every spectrum here is on these: the decision grid, then the SSE's own
    grid: slice  # the decision grid's part of them
    average_weights: Floats
    by_test: Mapping[Test, Floats]  # one number, or for a spectrum one at each frequency

    @cached_property
    def table(self) -> NDArray[np.float64]:
        """For compiled code: a row for each of TESTS, made from the test's own definition."""
        table = np.zeros((len(TESTS), _BY_FREQUENCY + len(self.frequency_hz)))
        for row, test in zip(table, TESTS, strict=True):
            row[_MEASURE] = test.measure.number
            if test.measure is Measure.SPECTRUM:
                row[_BY_FREQUENCY:] = self.by_test[test]
            else:
                row[_LIMIT], row[_BY_FREQUENCY:] = self.by_test[test], self.average_weights
        return table

    @cached_property
    def bits(self) -> int:
        """A bit for each of TESTS that applies, and so can fail."""
        return sum(1 << bit for bit, test in enumerate(TESTS) if self.applies(test))

    def applies(self, test: Test) -> bool:
        return bool(np.isfinite(self.by_test[test]).any())

    def above(self, pga_g: float, psa_g: Floats) -> "Limits":
        """With no CAV check to clear a machine, a measure must pass its limit by the machine's."""
        raised = {}
        for test in TESTS_WITHOUT_CAV:
            own = psa_g if self.by_test[test].ndim else self.compare(test, pga_g, 0.0, psa_g)[0]
            raised[test] = np.asarray(self.by_test[test] + own)
        return replace(self, by_test={**self.by_test, **raised})

    def failed_tests(self, pga_g: float, cav_std_gs: float, psa_g: Floats) -> list[Test]:
        bits = failures(self.table, float(pga_g), float(cav_std_gs), np.array(psa_g, float))
        return [test for bit, test in enumerate(TESTS) if bits >> bit & 1]

    def average_and_ratio(self, psa_g: Floats) -> tuple[float, float]:
        """The 2 to 10 Hz average in g, and the spectrum's greatest ratio to RG 1.166's limit."""
        return _average_and_ratio(psa_g, self.average_weights, self.by_test[RG1166_SPECTRUM])

    def compare(
        self, test: Test, pga_g: float, cav_std_gs: float, psa_g: Floats
    ) -> tuple[float, float, float | None]:
        """The test's value and limit, and for a spectrum the frequency at which it does worst."""
        limit = self.by_test[test]
        if test.measure is Measure.SPECTRUM:
            at = (psa_g / limit).argmax() if psa_g.any() else np.isfinite(limit).nonzero()[0][-1]
            return float(psa_g[at]), float(limit[at]), float(self.frequency_hz[at])
        value = _value(test.measure.number, pga_g, cav_std_gs, psa_g, self.average_weights)
        return float(value), float(limit), None


def limits_for(
    obe: ObeSettings,
    sensor: SensorSettings | None = None,
    sse: SseSettings | None = None,
    *,
    vertical: bool,
) -> Limits:
    """A sensor's own design spectrum or design PGA takes the place of the site's OBE."""
    role = sensor.role if sensor else "free-field"
    fallback = obe.foundation_fallback and role == "foundation"
    owner = sensor if sensor and (sensor.design_spectrum or sensor.design_pga_g) else obe
    design_pga_g = owner.design_pga_g or obe.design_pga_g
    if owner.design_spectrum:
        design = DesignSpectrum.from_table(owner.design_spectrum, vertical=vertical)
    else:
        design = DesignSpectrum.rg160(design_pga_g, vertical=vertical)
    # The table is left out because it cannot be a key of the cache. `design` stands for it.
    own = {"design_pga_g": design_pga_g, "design_spectrum": None, "foundation_fallback": fallback}
    limits = _limits(obe.model_copy(update=own), design)
    if sse and (fallback or role == "free-field"):
        return _with_sse(limits, DesignSpectrum.of_sse(sse, vertical=vertical))
    return limits


@cache
def _limits(obe: ObeSettings, design: DesignSpectrum) -> Limits:
    frequency_hz = design.decision_grid()
    weights = np.isin(frequency_hz, AVERAGE_HZ) / len(AVERAGE_HZ)
    by_test = {test: np.asarray(test.limit(obe, design), float) for test in TESTS}
    return Limits(design, frequency_hz, slice(len(frequency_hz)), weights, by_test)


@cache
def _with_sse(obe: Limits, sse: DesignSpectrum) -> Limits:
    """The SSE's oscillators follow the OBE's, which so compute exactly what they would alone."""
    more_hz = np.setdiff1d(sse.sse_grid(), obe.frequency_hz)
    frequency_hz, more = np.append(obe.frequency_hz, more_hz), (0, len(more_hz))
    by_test = {
        test: np.pad(limit, more, constant_values=np.inf) if limit.ndim else limit
        for test, limit in obe.by_test.items()
    }
    low, high = frequency_hz < 2, frequency_hz > 10
    for test, band in ((SSE_LOW, low), (SSE_MIDDLE, ~low & ~high), (SSE_HIGH, high)):
        by_test[test] = np.where(band, sse.at(frequency_hz), np.inf)
    return Limits(obe.design, frequency_hz, obe.grid, np.pad(obe.average_weights, more), by_test)


@compiled
def _value(measure: int, pga_g: float, cav_std_gs: float, psa_g: Floats, weights: Floats) -> float:
    if measure != _AVERAGE:
        return pga_g if measure == _PGA else cav_std_gs
    average_g = 0.0
    for n in range(len(psa_g)):
        average_g += psa_g[n] * weights[n]
    return average_g


@compiled
def _average_and_ratio(psa_g: Floats, weights: Floats, limit_g: Floats) -> tuple[float, float]:
    ratio = 0.0
    for n in range(len(psa_g)):
        ratio = max(ratio, psa_g[n] / limit_g[n])
    return _value(_AVERAGE, 0.0, 0.0, psa_g, weights), ratio


@compiled
def failures(table: Floats, pga_g: float, cav_std_gs: float, psa_g: Floats) -> int:
    """A bit for each of TESTS, which is set if the test fails."""
    bits = 0
    for bit in range(len(table)):
        measure, by_frequency, failed = int(table[bit, _MEASURE]), table[bit, _BY_FREQUENCY:], False
        if measure == _SPECTRUM:
            for n in range(len(psa_g)):
                failed |= psa_g[n] > by_frequency[n]
        else:
            failed = _value(measure, pga_g, cav_std_gs, psa_g, by_frequency) > table[bit, _LIMIT]
        bits |= int(failed) << bit
    return bits


@compiled
def needs_spectrum(table: Floats, bit: int) -> bool:
    return int(table[bit, _MEASURE]) in (_SPECTRUM, _AVERAGE)
