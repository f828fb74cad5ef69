"""Segments: the unbroken, calibrated samples that packets are cut into."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obewatch.engine.channel.state import Samples

MIN_RATE_HZ, ADVISED_RATE_HZ, MAX_RATE_HZ = 40.0, 100.0, 5000.0
RATE_WOBBLE = 1e-3


class Segment(NamedTuple):
    values: NDArray[np.float64]
    gain: float
    start_ns: int
    step_ns: float

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(len(self.values) * self.step_ns)

    def cut(self, first: int, stop: int) -> "Segment":
        start_ns = self.start_ns + round(first * self.step_ns)
        return Segment(self.values[first:stop], self.gain, start_ns, self.step_ns)


def runs_of(mask: NDArray[np.bool_] | Samples) -> Iterator[tuple[int, int]]:
    """The first and stop index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
