"""The study of Kim, Kim and Choi (2010), from simulated records to its tables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.cluster.hierarchy import linkage

from obewatch.core.units import GAL_PER_G
from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.attenuation import MODELS, Floats, kim_terms
from obewatch.groundmotion.kim_tables import CAV_LIMIT_GS, MEASURES
from obewatch.groundmotion.parameters import KOREA, Parameters
from obewatch.groundmotion.simulation import RATE_HZ, simulate
from obewatch.measures.cav import standardized_cav_gs
from obewatch.measures.jma import jma_a0_gal
from obewatch.measures.motion import arias_ms, pga_g, strong_motion
from obewatch.measures.spectrum import spectrum_intensity_cms

MAGNITUDES = np.linspace(4, 7.5, 15)
_DISTANCES = (1, 200, 21)
_CHECKED_MAGNITUDES, _CHECKED_KM, _CHECK_TRIALS = (5, 6, 7), (10, 50, 150), 50
SIMULATIONS = 15 * 21 + 9 * _CHECK_TRIALS

_FEWEST_RECORDS = 10


@dataclass(frozen=True, slots=True)
class LineFit:
    """log₁₀ Y = slope · log₁₀ X + intercept."""

    slope: float
    intercept: float
    correlation: float

    def at(self, x: Floats | float) -> Floats:
        return np.asarray(10 ** (self.slope * np.log10(x) + self.intercept))


@dataclass(frozen=True, slots=True)
class Join:
    """One step up the cluster tree."""

    first: tuple[str, ...]
    second: tuple[str, ...]
    correlation: float


@dataclass(frozen=True, slots=True)
class PgaCheck:
    magnitude: float
    distance_km: float
    median_g: float
    paper_g: float


@dataclass(frozen=True)
class Study:
    """A result that depends on CAV is None or empty if too few records pass the CAV gate."""

    seed: int
    parameters: Parameters
    magnitude: Floats
    distance_km: Floats
    measures: dict[str, Floats]  # of each record, in kim_tables.UNITS
    regressions: dict[tuple[str, str], LineFit | None]  # by Y and X
    tree: list[Join]
    tree_of_logs: list[Join]
    attenuation: dict[str, Floats | None]  # as kim_tables.ATTENUATION
    a0_at_cav_limit_gal: float | None
    one_component_a0_at_cav_limit_gal: float | None
    pga_checks: list[PgaCheck]


def run_study(
    seed: int = 0,
    parameters: Parameters = KOREA,
    *,
    log_distances: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> Study:
    """`advance` is called after each of the SIMULATIONS."""
    distances_km = np.geomspace(*_DISTANCES) if log_distances else np.linspace(*_DISTANCES)
    points = np.array(list(product(MAGNITUDES, distances_km)))
    rows = []
    for number, (m, r) in enumerate(points):
        rows.append(_measure(simulate(m, r, seed=(seed, 0, number), parameters=parameters)))
        advance()
    *columns, one_component_a0_gal = np.array(rows).T
    measures = dict(zip(MEASURES, columns, strict=True))
    magnitude, distance_km = points.T
    with_cav = measures["cav"] > 0
    as_in_table_4 = {**measures, "a0": measures["a0"] / GAL_PER_G}
    return Study(
        seed,
        parameters,
        magnitude,
        distance_km,
        measures,
        regressions={
            (y, x): fit_line(measures[x], measures[y]) for y, x in permutations(MEASURES, 2)
        },
        tree=cluster(measures),
        tree_of_logs=cluster({name: np.log(v[with_cav]) for name, v in measures.items()}),
        attenuation={
            name: fit_attenuation(magnitude, distance_km, as_in_table_4[name])
            for name in kim_tables.ATTENUATION
        },
        a0_at_cav_limit_gal=_at_cav_limit(measures["cav"], measures["a0"]),
        one_component_a0_at_cav_limit_gal=_at_cav_limit(measures["cav"], one_component_a0_gal),
        pga_checks=check_pga(seed, parameters, advance),
    )


def _measure(components_g: Sequence[Floats]) -> list[float]:
    """The MEASURES, then the a0 of one component. All but the first use only the east one."""
    east_g = components_g[0]
    _, rms_g = strong_motion(east_g, RATE_HZ) or (0.0, 0.0)
    return [
        jma_a0_gal(components_g, RATE_HZ) or 0.0,
        pga_g(east_g),
        rms_g,
        standardized_cav_gs(east_g, RATE_HZ),
        arias_ms(east_g, RATE_HZ),
        spectrum_intensity_cms(east_g, RATE_HZ) / GAL_PER_G,
        jma_a0_gal(east_g, RATE_HZ) or 0.0,
    ]


def fit_line(x: Floats, y: Floats) -> LineFit | None:
    """Least squares on the logarithms. Records whose CAV is 0 are left out."""
    kept = (x > 0) & (y > 0)
    if kept.sum() < _FEWEST_RECORDS:
        return None
    logs = np.log10([x[kept], y[kept]])
    slope, intercept = np.polyfit(logs[0], logs[1], 1).tolist()
    return LineFit(slope, intercept, float(np.corrcoef(logs)[0, 1]))


def paper_line(y: str, x: str) -> LineFit:
    """From Table 3, which gives no r. But the slopes of Y on X and of X on Y multiply to r²."""
    slope, intercept = kim_tables.regression(y, x)
    return LineFit(slope, intercept, math.sqrt(slope * kim_tables.regression(x, y)[0]))


def _at_cav_limit(cav_gs: Floats, a0_gal: Floats) -> float | None:
    line = fit_line(cav_gs, a0_gal)
    return None if line is None else float(line.at(CAV_LIMIT_GS))


def cluster(measures: dict[str, Floats]) -> list[Join]:
    """Join the best-correlated two, average their correlations with the rest, and repeat."""
    table = np.array(list(measures.values()))
    if np.count_nonzero(table, axis=1).min() < _FEWEST_RECORDS:
        return []
    groups: list[tuple[str, ...]] = [(name,) for name in measures]
    joins = []
    for first, second, distance, _ in linkage(table, "weighted", "correlation").tolist():
        joins.append(Join(groups[int(first)], groups[int(second)], 1 - distance))
        groups.append(joins[-1].first + joins[-1].second)
    return joins


def fit_attenuation(magnitude: Floats, distance_km: Floats, values: Floats) -> Floats | None:
    """Eq. 8's nine coefficients, by least squares on the records whose value is above 0."""
    kept = values > 0
    terms = kim_terms(magnitude[kept], distance_km[kept])
    coefficients, _, rank, _ = np.linalg.lstsq(terms, np.log(values[kept]))
    return np.asarray(coefficients, float) if rank == terms.shape[1] else None


def check_pga(
    seed: int = 0, parameters: Parameters = KOREA, advance: Callable[[], None] = lambda: None
) -> list[PgaCheck]:
    """The median horizontal PGA of many records, beside the paper's own fit to its records."""
    checks = []
    for number, (m, r) in enumerate(product(_CHECKED_MAGNITUDES, _CHECKED_KM)):
        peaks_g = []
        for trial in range(_CHECK_TRIALS):
            east, north, _ = simulate(m, r, seed=(seed, 1, number, trial), parameters=parameters)
            peaks_g += [pga_g(east), pga_g(north)]
            advance()
        paper_g = float(MODELS["kim-pga"].median(m, r))
        checks.append(PgaCheck(m, r, float(np.median(peaks_g)), paper_g))
    return checks
