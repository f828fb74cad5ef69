"""Cumulative absolute velocity."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

GATE_G = 0.025  # a second counts towards standardized CAV only if its peak is above this
ALIGNMENTS = 20  # shifts of the 1 s windows, 50 ms apart, that show how much their timing matters
# As in the engine, a sample this close before a second belongs to it. A POSIX time in a float
# is only good to a quarter of this.
_ALLOWANCE_S = 1e-6


def cav_gs(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """∫|a|dt over the whole record, in g·s."""
    return float(np.abs(acceleration_g).sum(dtype=float) / rate_hz)


def standardized_cav_gs(
    acceleration_g: ArrayLike, rate_hz: float, gate_g: float = GATE_G, *, start_s: float = 0.0
) -> float:
    """∫|a|dt over the whole seconds whose peak is above the gate, in g·s.

    `start_s` is the first sample's time, of which only the fraction of a second matters.
    """
    return _gated_gs(np.abs(np.asarray(acceleration_g, dtype=float)), rate_hz, gate_g, start_s)


def _gated_gs(size: NDArray[np.float64], rate_hz: float, gate_g: float, start_s: float) -> float:
    if len(size) == 0:
        return 0.0
    offset_s = (start_s % 1 + _ALLOWANCE_S) % 1
    seconds = np.arange(1, int(offset_s + len(size) / rate_hz) + 1)
    edges = np.ceil((seconds - offset_s) * rate_hz).astype(int)
    starts = np.unique(np.append(0, edges[edges < len(size)]))
    passed = np.maximum.reduceat(size, starts) > gate_g
    return float(np.add.reduceat(size, starts)[passed].sum() / rate_hz)


def cav_range_gs(
    acceleration_g: ArrayLike, rate_hz: float, gate_g: float = GATE_G, *, start_s: float = 0.0
) -> tuple[float, float]:
    """The least and greatest standardized CAV over 20 alignments of the 1 s windows."""
    size = np.abs(np.asarray(acceleration_g, dtype=float))
    if not len(loud := np.flatnonzero(size > gate_g)):
        return 0.0, 0.0
    size = size[: loud[-1] + int(2 * rate_hz) + 1]  # no later second can count
    values = [_gated_gs(size, rate_hz, gate_g, start_s + n / ALIGNMENTS) for n in range(ALIGNMENTS)]
    return min(values), max(values)
