"""Attenuation models: the median ground motion at a magnitude and a distance.

Every equation is kept as its paper prints it. Where that looks wrong, the model carries a warning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obewatch.core.text import quoted
from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.groundmotion import kim_tables

Floats = NDArray[np.float64]
Measure = Literal["pga", "pgv", "cav", "a0"]
Distance = Literal["hypocentral", "epicentral", "rupture"]
Components = Literal["geometric mean of the horizontals", "larger horizontal", "all three"]

_MEASURE_NAMES = {"pga": "PGA", "pgv": "PGV", "cav": "CAV", "a0": "JMA a0"}
# Yun's Table 1: each class's PGV as a multiple of class A's, and its Vs30 in m/s.
SITE_CLASSES = {
    "A": (1.00, 1100.0),
    "B": (1.13, 924.0),
    "C": (1.41, 682.0),
    "D": (1.57, 583.0),
    "E": (2.46, 308.0),
}

# A value outside these ranges is refused as a typing error, instead of being extrapolated.
_POSSIBLE_MAGNITUDES = (1, 10)
_FARTHEST_KM = 2000
_POSSIBLE_VS30_MS = (100, 4000)
_LN_10 = math.log(10)


@dataclass(frozen=True)
class AttenuationModel:
    name: str
    source: str
    measure: Measure
    unit: str
    ln_median: Callable[[Floats, Floats], Floats]
    distance_type: Distance
    magnitudes: tuple[float, float]
    distances_km: tuple[float, float]
    magnitude_type: str = "Mw"
    components: Components = "geometric mean of the horizontals"
    site: str | None = None
    misprint: str | None = None

    @property
    def gives(self) -> str:
        return _MEASURE_NAMES[self.measure]

    @property
    def units_per_g(self) -> float:
        """1 for all but the models that give acceleration in cm/s²."""
        return GAL_PER_G if self.unit == "cm/s²" else 1.0

    @property
    def valid_range(self) -> str:
        return "M {:g} to {:g}, {:g} to {:g} km".format(*self.magnitudes, *self.distances_km)

    def median(self, magnitude: ArrayLike, distance_km: ArrayLike) -> Floats:
        return np.exp(self.ln_median(np.asarray(magnitude, float), np.asarray(distance_km, float)))

    def covers(self, magnitude: ArrayLike, distance_km: ArrayLike) -> NDArray[np.bool_]:
        m, r = np.asarray(magnitude, float), np.asarray(distance_km, float)
        (least, greatest), (nearest, farthest) = self.magnitudes, self.distances_km
        return (m >= least) & (m <= greatest) & (r >= nearest) & (r <= farthest)


@dataclass(frozen=True)
class Estimate:
    model: AttenuationModel
    value: float
    warnings: list[str]
    from_kim_pga: float | None  # for kim-a0 alone


def _lee_cho(m: Floats, r: Floats) -> Floats:
    return _LN_10 * (-1.83 + 0.386 * m - np.log10(r) - 0.0015 * r)


def kim_terms(m: Floats, r: Floats) -> Floats:
    """What each coefficient of Kim's eq. 8 multiplies, along the last axis.

    ln Y = c0 + c1 R − b ln R, where c0 and c1 are cubics in M − 6.
    """
    m, r = np.broadcast_arrays(m, r)
    cubic = [(m - 6) ** power for power in range(4)]
    return np.stack([*cubic, *(term * r for term in cubic), -np.log(r)], axis=-1)


def _kim(measure: str, m: Floats, r: Floats) -> Floats:
    return np.asarray(kim_terms(m, r) @ kim_tables.ATTENUATION[measure])


def _baag(m: Floats, epicentral: Floats) -> Floats:
    r: Floats = np.hypot(epicentral, 10)
    return 0.4 + 1.2 * m - 0.76 * np.log(r) - 0.0094 * r


def _toro(m: Floats, epicentral: Floats) -> Floats:
    r: Floats = np.hypot(epicentral, 9.3)
    far: Floats = np.maximum(np.log(r / 100), 0)
    return 1.76 + 1.2 * m - 1.28 * np.log(r) - 0.0018 * r + 0.05 * far


def _china(m: Floats, epicentral: Floats) -> Floats:
    return 5.0244 + 0.5442 * m - 1.002 * np.log(epicentral + 8)


def _yun(ratio: float, m: Floats, epicentral: Floats) -> Floats:
    r = np.hypot(epicentral, 9.8)
    source = 30.731 - 1.449 * m - 0.062 * (m - 6) ** 2
    path = (-6.337 + 0.533 * m) * np.log(epicentral + math.exp(5.38))
    spreading: Floats = -1.248 * np.log(np.minimum(r, 50)) + 0.145 * np.log(np.maximum(r, 50))
    return source + path + spreading + math.log(ratio)


def _kanno(vs30_ms: float, m: Floats, r: Floats) -> Floats:
    rock: Floats = 0.7 * m - np.log10(r + 0.0022 * 10 ** (0.32 * m)) - 0.0009 * r - 1.93
    return _LN_10 * (rock - 0.71 * math.log10(vs30_ms) + 1.77)


_kim_model = partial(
    AttenuationModel,
    source="Kim, Kim and Choi, eq. 8 and Table 4",
    distance_type="hypocentral",
    magnitudes=(4, 7.5),
    distances_km=(1, 200),
)
# Choi states no range, so this is the span of that paper's own zones and scenarios.
_choi_model = partial(
    AttenuationModel,
    measure="pga",
    unit="cm/s²",
    distance_type="epicentral",
    magnitudes=(4.5, 7.7),
    distances_km=(0, 305),
    magnitude_type="unstated",
)
# Yun states no range either, so this is the span over which its two equations agree.
_yun_model = partial(
    AttenuationModel, measure="pgv", unit="cm/s", magnitudes=(4.5, 6.5), distances_km=(0, 100)
)

_MODELS = (
    AttenuationModel(
        "lee-cho",
        source="Lee and Cho, eq. 4",
        measure="pga",
        unit="g",
        ln_median=_lee_cho,
        distance_type="hypocentral",
        magnitudes=(5, 8),
        distances_km=(0, 400),
        magnitude_type="Ms",
        components="larger horizontal",
    ),
    _kim_model("kim-pga", measure="pga", unit="g", ln_median=partial(_kim, "pga")),
    _kim_model(
        "kim-a0",
        measure="a0",
        unit="g",
        ln_median=partial(_kim, "a0"),
        components="all three",
        misprint="probably misprinted: at M6 and 10 km it gives 19 gal, where the same paper's "
        "Table 3 turns kim-pga into 88 gal",
    ),
    _kim_model("kim-cav", measure="cav", unit="g·s", ln_median=partial(_kim, "cav")),
    _choi_model("baag", source="Choi et al., eq. 3", ln_median=_baag),
    _choi_model(
        "toro",
        source="Choi et al., eq. 4",
        ln_median=_toro,
        magnitude_type="mbLg",
        misprint="the equation or its results are misprinted: at M7.2 and 116 km it gives about "
        "60 gal, where the same paper's Table 6 has 860",
    ),
    _choi_model("china", source="Choi et al., eq. 5", ln_median=_china),
    _yun_model(
        "yun-pgv",
        source="Yun, Park and Park, eq. 3 and Table 1",
        ln_median=partial(_yun, SITE_CLASSES["A"][0]),
        distance_type="epicentral",
        magnitude_type="unstated",
        site="class A",
    ),
    _yun_model(
        "kanno-pgv",
        source="Yun, Park and Park, eq. 1",
        ln_median=partial(_kanno, SITE_CLASSES["A"][1]),
        distance_type="rupture",
        components="larger horizontal",
        site="Vs30 1100 m/s",
        misprint="misprinted: it has 10^(0.32 M) for Kanno's 10^(0.5 M), so it reads high near a "
        "large rupture, by 36 % at M6.5 and 10 km",
    ),
)
MODELS = {model.name: model for model in _MODELS}


def find_model(
    name: str, site_class: str | None = None, vs30_ms: float | None = None
) -> AttenuationModel:
    """A model by name. The two PGV models take a site, and are otherwise on class A rock."""
    model = MODELS.get(name.strip().lower())
    if model is None:
        raise InputError(f"--model: there is no {quoted(name)}; choose from {', '.join(MODELS)}")
    if vs30_ms is not None and model.name != "kanno-pgv":
        raise InputError(f"--vs30-ms: only kanno-pgv takes it; leave it out for {model.name}")
    if site_class is not None:
        if model.site is None:
            raise InputError(f"--site-class: {model.name} has no site term; leave it out")
        if vs30_ms is not None:
            raise InputError("give either --site-class or --vs30-ms")
        letter = site_class.strip().upper()
        if letter not in SITE_CLASSES:
            raise InputError(f"--site-class: must be A, B, C, D or E, not {quoted(site_class)}")
        ratio, vs30_ms = SITE_CLASSES[letter]
        if model.name == "yun-pgv":
            return replace(model, ln_median=partial(_yun, ratio), site=f"class {letter}")
    if vs30_ms is None:
        return model
    require_between("--vs30-ms", vs30_ms, *_POSSIBLE_VS30_MS)
    return replace(model, ln_median=partial(_kanno, vs30_ms), site=f"Vs30 {vs30_ms:g} m/s")


def all_models(
    site_class: str | None = None, vs30_ms: float | None = None
) -> list[AttenuationModel]:
    """Every model, with the site term applied to the two that have one."""
    on_site = {
        "yun-pgv": find_model("yun-pgv", site_class),
        "kanno-pgv": find_model("kanno-pgv", site_class if vs30_ms is None else None, vs30_ms),
    }
    return list((MODELS | on_site).values())


def require_between(option: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{option}: must be from {low:g} to {high:g}, not {value:g}")


def a0_from_kim_pga_g(magnitude: float, distance_km: float) -> float:
    """The other way to a0 that Kim's paper offers: its Table 3 applied to `kim-pga`."""
    pga_g = float(MODELS["kim-pga"].median(magnitude, distance_km))
    return kim_tables.convert(pga_g, "pga", to="a0") / GAL_PER_G


def predict(model: AttenuationModel, magnitude: float, distance_km: float) -> Estimate:
    """The median in the model's unit, at the model's own kind of magnitude and distance."""
    require_between("--magnitude", magnitude, *_POSSIBLE_MAGNITUDES)
    # These equations have no value at the hypocentre itself.
    nearest_km = 0.1 if model.distance_type == "hypocentral" else 0
    require_between("--distance-km", distance_km, nearest_km, _FARTHEST_KM)
    warnings = [model.misprint] if model.misprint else []
    if not model.covers(magnitude, distance_km):
        warnings.append(f"extrapolated: the model's range is {model.valid_range}")
    from_kim_pga = a0_from_kim_pga_g(magnitude, distance_km) if model.name == "kim-a0" else None
    return Estimate(model, float(model.median(magnitude, distance_km)), warnings, from_kim_pga)
