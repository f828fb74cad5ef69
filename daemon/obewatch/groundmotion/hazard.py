"""Cornell's hazard integral over area zones, and Choi's scenario earthquakes.

Each zone is a cloud of point sources. A chance is that of at least one exceedance in a year,
1 − exp(−rate).
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr

from obewatch.core.text import quoted
from obewatch.errors import InputError
from obewatch.groundmotion.attenuation import MODELS, AttenuationModel, Floats, require_between
from obewatch.groundmotion.polygons import Place, farthest_km, share_within
from obewatch.groundmotion.zones import Zone, Zoning, read_zones

# Twenty a decade, rounded so that 0.1 g and 0.2 g are among them.
LEVELS_G = np.array([float(f"{level:.2g}") for level in np.geomspace(0.001, 10, 81)])
REACH_KM = 1000.0

_MISPLACED_KM = 5000
_RINGS_KM = np.geomspace(5, 5 + REACH_KM, 501) - 5
_MAGNITUDE_STEP = 0.005
# Earthquakes are binned by their median PGA, in bins this wide in its logarithm.
_BIN = 0.002
_LN_G = (math.log(1e-6), math.log(100))
_BINS_LN_G = np.arange(*_LN_G, _BIN) + _BIN / 2


@dataclass(frozen=True, slots=True)
class Scenario:
    """The mean of the earthquakes that exceed a level of PGA (Choi's eqs. 1 and 2)."""

    pga_g: float
    rate_per_year: float
    magnitude: float
    epicentral_km: float
    hypocentral_km: float
    extrapolated: float  # the share of those earthquakes that lie outside the model's range


class Hazard:
    """The hazard at one site under one model. `sigma_ln` is untruncated lognormal scatter."""

    def __init__(self, zoning: Zoning, model: AttenuationModel, sigma_ln: float = 0.0) -> None:
        if model.measure != "pga":
            choices = ", ".join(name for name, other in MODELS.items() if other.measure == "pga")
            raise InputError(f"--model: {model.name} does not give PGA; choose from {choices}")
        require_between("--sigma-ln", sigma_ln, 0, 1.5)
        self.zoning, self.model, self.sigma_ln = zoning, model, sigma_ln
        self._binned = np.array([_bin_by_pga(zone, zoning.site, model) for zone in zoning.zones])
        if not self._binned.any():
            raise InputError(
                f"no zone has earthquakes within {REACH_KM:g} km of the site; "
                "check the rates, and that every position has its longitude first"
            )

    def _exceeding(self, pga_g: float) -> Floats:
        """The fraction of each bin's earthquakes that exceed this level."""
        margin = _BINS_LN_G - math.log(pga_g)
        if self.sigma_ln > _BIN:
            return np.asarray(ndtr(margin / self.sigma_ln))
        return np.asarray(np.clip(margin / _BIN + 0.5, 0, 1))

    def rates(self, pga_g: ArrayLike) -> Floats:
        """Exceedances a year: a row for each zone, and a column for each level."""
        exceeding = np.array([self._exceeding(level) for level in np.atleast_1d(pga_g)])
        return np.asarray(self._binned[:, 0] @ exceeding.T)

    def chances(self, pga_g: ArrayLike) -> Floats:
        return np.asarray(-np.expm1(-self.rates(pga_g).sum(axis=0)))

    def level_g(self, probability: float) -> float:
        """The PGA that has this yearly chance of being exceeded."""
        require_between("--probability", probability, 1e-9, 0.5)
        greatest, least = self.chances(np.exp(_LN_G))
        if not least < probability < greatest:
            raise InputError(
                f"--probability: the hazard curve runs from {greatest:.3g} down to {least:.3g} a "
                f"year, so it never reaches {probability:g}; choose a probability between"
            )
        root = brentq(lambda ln_g: self.chances(math.exp(ln_g))[0] - probability, *_LN_G)
        return math.exp(root)

    def scenario(self, pga_g: float, zone: int | None = None) -> Scenario | None:
        """The scenario of all zones, or of the one with this index. None if nothing exceeds."""
        binned = self._binned if zone is None else self._binned[[zone]]
        rate, *sums = (binned @ self._exceeding(pga_g)).sum(axis=0).tolist()
        return Scenario(pga_g, rate, *(total / rate for total in sums)) if rate > 0 else None

    def scenario_at(self, probability: float) -> Scenario:
        found = self.scenario(self.level_g(probability))
        assert found, "a level with a chance above 0 is exceeded by some earthquake"
        return found


def scenario_earthquake(zones: Path, probability: float, *, sigma_ln: float = 0.0) -> Scenario:
    """The overall scenario at the site of a zones file, by the default model."""
    return Hazard(read_zones(zones), MODELS["baag"], sigma_ln).scenario_at(probability)


def _bin_by_pga(zone: Zone, site: Place, model: AttenuationModel) -> Floats:
    """For each bin of median PGA: the yearly rate, then its product with each Scenario field."""
    if (distance_km := farthest_km(zone.polygons, site)) > _MISPLACED_KM:
        raise InputError(
            f"zone {quoted(zone.name)} reaches {distance_km:.0f} km from the site, and the limit "
            f"is {_MISPLACED_KM}; check the signs, and that every position has its longitude first"
        )
    shares = np.diff(share_within(zone.polygons, site, _RINGS_KM))
    occupied = shares > 1e-10  # smaller shares are rounding errors
    epicentral_km = ((_RINGS_KM[:-1] + _RINGS_KM[1:]) / 2)[occupied]
    hypocentral_km = np.hypot(epicentral_km, zone.depth_km)
    model_km = epicentral_km if model.distance_type == "epicentral" else hypocentral_km

    steps = math.ceil((zone.m_max - zone.m_min) / _MAGNITUDE_STEP)
    edges = np.linspace(zone.m_min, zone.m_max, steps + 1)[:, None]
    magnitude = (edges[:-1] + edges[1:]) / 2
    frequency = -np.diff(10 ** (-zone.b * edges), axis=0)
    rate = zone.rate_per_year * frequency / frequency.sum() * shares[occupied]

    ln_g = model.ln_median(magnitude, model_km) - math.log(model.units_per_g)
    bins = ((ln_g - _LN_G[0]) / _BIN).clip(0, len(_BINS_LN_G) - 1).astype(int).ravel()
    weights = (1, magnitude, epicentral_km, hypocentral_km, ~model.covers(magnitude, model_km))
    return np.array([np.bincount(bins, (rate * w).ravel(), len(_BINS_LN_G)) for w in weights])
