"""Which earthquakes would trip a site: the chance of exceedance by magnitude and distance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from obewatch.core.settings.obe import ObeSettings, RuleName
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import RG1166_SPECTRUM, RULES
from obewatch.groundmotion.attenuation import Floats
from obewatch.groundmotion.parameters import KOREA, Parameters
from obewatch.groundmotion.simulation import RATE_HZ, simulate
from obewatch.measures.cav import standardized_cav_gs
from obewatch.measures.motion import pga_g
from obewatch.measures.spectrum import response_spectrum

MAGNITUDES = (3.5, 4.0, 4.5, 5.0, 5.5, 6.0, 6.5, 7.0, 7.5)
DISTANCES_KM = (5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200)
CELLS = len(MAGNITUDES) * len(DISTANCES_KM)


@dataclass(frozen=True)
class ObeMap:
    """Fractions of the trials, with a row for each magnitude and a column for each distance."""

    obe: ObeSettings
    trials: int
    stress_sigma_ln: float
    exceeded: dict[RuleName, Floats]
    cleared_by_cav: Floats  # rg1.166's spectrum check fails, and its CAV check does not

    @property
    def title(self) -> str:
        shape = "the site's design spectrum" if self.obe.design_spectrum else "RG 1.60"
        return (
            f"OBE map for {shape} at {self.obe.design_pga_g:g} g: chance in %, from {self.trials} "
            f"records a cell, with a scatter of {self.stress_sigma_ln:g} in ln stress drop"
        )

    @property
    def panels(self) -> dict[str, Floats]:
        by_rule = {f"Exceeded under {rule}": grid for rule, grid in self.exceeded.items()}
        return by_rule | {"Shutdown avoided by the CAV check of rg1.166": self.cleared_by_cav}

    def count(self, fractions: Floats) -> int:
        return round(float(fractions.sum()) * self.trials)


def obe_map(
    obe: ObeSettings,
    trials: int,
    seed: int = 0,
    parameters: Parameters = KOREA,
    *,
    stress_sigma_ln: float = 0.0,
    advance: Callable[[], None] = lambda: None,
) -> ObeMap:
    """Judge simulated records at one free-field sensor. `advance` is called after each."""
    outcomes = []
    draws = np.random.default_rng((seed, 3))
    for number, (m, r, _) in enumerate(product(MAGNITUDES, DISTANCES_KM, range(trials))):
        stress_bar = parameters.stress_drop_bar * draws.lognormal(0, stress_sigma_ln)
        drawn = parameters.model_copy(update={"stress_drop_bar": stress_bar})
        outcomes.append(_judge(simulate(m, r, seed=(seed, 2, number), parameters=drawn), obe))
        advance()
    grid = np.reshape(outcomes, (len(MAGNITUDES), len(DISTANCES_KM), trials, -1))
    *by_rule, cleared_by_cav = np.moveaxis(grid.mean(axis=2), -1, 0)
    return ObeMap(
        obe, trials, stress_sigma_ln, dict(zip(RULES, by_rule, strict=True)), cleared_by_cav
    )


def _judge(components_g: Sequence[Floats], obe: ObeSettings) -> list[bool]:
    """Whether each rule is exceeded, then whether the CAV check alone cleared the record."""
    failed = []
    for motion_g, vertical in zip(components_g, (False, False, True), strict=True):
        limits = limits_for(obe, vertical=vertical)
        cav_gs = standardized_cav_gs(motion_g, RATE_HZ, obe.cav_gate_g)
        psa_g = response_spectrum(motion_g, RATE_HZ, limits.frequency_hz)
        failed.append(dict.fromkeys(limits.failed_tests(pga_g(motion_g), cav_gs, psa_g), 0))
    verdicts = {name: rule.proven_at(failed) is not None for name, rule in RULES.items()}
    spectrum_fails = any(RG1166_SPECTRUM in tests for tests in failed)
    return [*verdicts.values(), spectrum_fails and not verdicts["rg1.166"]]
