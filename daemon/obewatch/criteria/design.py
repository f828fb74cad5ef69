"""Design spectra, and the frequencies at which a record is compared with them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obewatch.core.settings.obe import SpectrumTable
from obewatch.measures.compiled import Floats

AVERAGE_HZ = np.geomspace(2, 10, 41)
LOW_HZ = np.geomspace(1, 2, 19)

_RG160_HORIZONTAL = ((0.25, 2.5, 9.0, 33.0), (0.4716, 3.13, 2.61, 1.0))
_RG160_VERTICAL = ((0.25, 3.5, 9.0, 33.0), (0.3152, 2.98, 2.61, 1.0))


@dataclass(frozen=True)
class DesignSpectrum:
    """5 % PSA at its corners, straight between them on log-log axes."""

    corners_hz: tuple[float, ...]
    psa_g: tuple[float, ...]

    @classmethod
    def rg160(cls, design_pga_g: float, *, vertical: bool) -> "DesignSpectrum":
        corners_hz, shape = _RG160_VERTICAL if vertical else _RG160_HORIZONTAL
        return cls(corners_hz, tuple(design_pga_g * factor for factor in shape))

    @classmethod
    def from_table(cls, table: SpectrumTable, *, vertical: bool) -> "DesignSpectrum":
        column = table.vertical_g if vertical else table.horizontal_g
        return cls(tuple(table.frequency_hz), tuple(column))

    def at(self, frequency_hz: ArrayLike) -> Floats:
        logs = np.interp(np.log(frequency_hz), np.log(self.corners_hz), np.log(self.psa_g))
        return np.asarray(np.exp(logs))

    def decision_grid(self) -> Floats:
        """19 frequencies from 1 to 2 Hz, 41 from 2 to 10 Hz, and the corners among them."""
        corners = [corner for corner in self.corners_hz if 1 <= corner <= 10]
        return np.unique(np.concatenate([LOW_HZ, AVERAGE_HZ, corners]))
