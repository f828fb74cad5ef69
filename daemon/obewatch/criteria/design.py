"""Design spectra, and the frequencies at which a record is compared with them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obewatch.core.settings.obe import SpectrumTable, SseSettings
from obewatch.measures.compiled import Floats

AVERAGE_HZ = np.geomspace(2, 10, 41)
LOW_HZ = np.geomspace(1, 2, 19)
# The SSE is also compared beyond those, over the span of RG 1.60 and with about the same spacing.
SSE_SPAN_HZ = 0.25, 33.0
_WIDER_HZ = np.concatenate([np.geomspace(0.25, 1, 29)[:-1], np.geomspace(10, 33, 30)[1:]])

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

    @classmethod
    def of_sse(cls, sse: SseSettings, *, vertical: bool) -> "DesignSpectrum":
        if sse.design_spectrum:
            return cls.from_table(sse.design_spectrum, vertical=vertical)
        assert sse.design_pga_g
        return cls.rg160(sse.design_pga_g, vertical=vertical)

    @property
    def sse_span_hz(self) -> tuple[float, float]:
        """A table is never extrapolated."""
        return max(self.corners_hz[0], SSE_SPAN_HZ[0]), min(self.corners_hz[-1], SSE_SPAN_HZ[1])

    def at(self, frequency_hz: ArrayLike) -> Floats:
        logs = np.interp(np.log(frequency_hz), np.log(self.corners_hz), np.log(self.psa_g))
        return np.asarray(np.exp(logs))

    def decision_grid(self) -> Floats:
        """19 frequencies from 1 to 2 Hz, 41 from 2 to 10 Hz, and the corners among them."""
        corners = [corner for corner in self.corners_hz if 1 <= corner <= 10]
        return np.unique(np.concatenate([LOW_HZ, AVERAGE_HZ, corners]))

    def sse_grid(self) -> Floats:
        """The frequencies that an SSE spectrum needs besides a decision grid."""
        low_hz, high_hz = self.sse_span_hz
        grid_hz = np.union1d(_WIDER_HZ.round(9), self.corners_hz)
        return np.asarray(grid_hz[(grid_hz >= low_hz) & (grid_hz <= high_hz)])
