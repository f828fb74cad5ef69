"""Everything that one component is compared with."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from obewatch.core.settings.obe import Epri, ObeSettings, Rg1166
from obewatch.core.settings.site import SensorSettings
from obewatch.core.units import GAL_PER_G
from obewatch.criteria.design import AVERAGE_HZ, DesignSpectrum
from obewatch.measures.compiled import Floats


@dataclass(frozen=True, eq=False)
class Limits:
    design: DesignSpectrum
    design_pga_g: float
    rg1166: Rg1166
    epri: Epri
    frequency_hz: Floats  # the decision grid; the arrays below are on it
    rg1166_g: Floats
    design_g: Floats  # infinite under 2 Hz, where no rule looks at the design spectrum alone
    average_weights: Floats

    @cached_property
    def thresholds(self) -> Floats:
        """What each test's value must be greater than to fail."""
        cav_gs = self.rg1166.cav_limit_gs, self.epri.cav_limit_gs
        return np.array([1, 1, self.epri.sa_avg_limit_g, self.design_pga_g, *cav_gs])

    @cached_property
    def table(self) -> NDArray[np.float64]:
        """All of it in one array, for compiled code."""
        thresholds = np.resize(self.thresholds, len(self.frequency_hz))
        return np.array([self.rg1166_g, self.design_g, self.average_weights, thresholds])


def limits_for(obe: ObeSettings, sensor: SensorSettings | None = None, *, vertical: bool) -> Limits:
    """A sensor's own design spectrum or design PGA takes the place of the site's."""
    owner = sensor if sensor and (sensor.design_spectrum or sensor.design_pga_g) else obe
    design_pga_g = owner.design_pga_g or obe.design_pga_g
    if owner.design_spectrum:
        design = DesignSpectrum.from_table(owner.design_spectrum, vertical=vertical)
    else:
        design = DesignSpectrum.rg160(design_pga_g, vertical=vertical)
    return _limits(design, design_pga_g, obe.rg1166, obe.epri)


@cache
def _limits(design: DesignSpectrum, design_pga_g: float, rg1166: Rg1166, epri: Epri) -> Limits:
    frequency_hz = design.decision_grid()
    design_g = design.at(frequency_hz)
    velocity_floor_g = rg1166.psv_floor_cms * 2 * np.pi * frequency_hz / GAL_PER_G
    # 2 Hz lies in both bands, so the lower floor holds there.
    floor_g = np.minimum(
        np.where(frequency_hz <= 2, velocity_floor_g, np.inf),
        np.where(frequency_hz >= 2, rg1166.psa_floor_g, np.inf),
    )
    return Limits(
        design=design,
        design_pga_g=design_pga_g,
        rg1166=rg1166,
        epri=epri,
        frequency_hz=frequency_hz,
        rg1166_g=np.maximum(design_g, floor_g),
        design_g=np.where(frequency_hz >= 2, design_g, np.inf),
        average_weights=np.isin(frequency_hz, AVERAGE_HZ) / len(AVERAGE_HZ),
    )
