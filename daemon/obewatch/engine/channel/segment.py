"""Segments: the short, unbroken runs of samples of one calibration that packets are cut into."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obewatch.core.calibration import Epoch
from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.engine.channel.ring import MAX_SEGMENT_S
from obewatch.engine.channel.state import Samples

MIN_RATE_HZ = 40.0  # slower data cannot show the spectrum up to 10 Hz
ADVISED_RATE_HZ = 100.0  # slower data may miss the peaks between samples
MAX_RATE_HZ = 5000.0  # bounds a buffer's memory
RATE_WOBBLE = 1e-3  # rates that differ by no more than this share are one rate, as clocks vary


class Segment(NamedTuple):
    counts: NDArray[np.float64]
    g_per_count: float
    start_ns: int
    step_ns: float

    @classmethod
    def cut(cls, packet: Packet, first: int, start_ns: int, epoch: Epoch) -> "Segment":
        """The packet's samples from this one on, for MAX_SEGMENT_S or until the epoch ends."""
        count, step_ns = int(MAX_SEGMENT_S * packet.rate_hz), NS / packet.rate_hz
        if epoch.end_ns < start_ns + MAX_SEGMENT_S * NS:
            count = min(count, max(1, math.ceil((epoch.end_ns - start_ns) / step_ns)))
        counts = packet.counts[first : first + count].astype(float)
        return cls(counts, epoch.g_per_count, start_ns, step_ns)

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(len(self.counts) * self.step_ns)

    def select(self, mask: NDArray[np.bool_]) -> list["Segment"]:
        """One segment for each run of the samples that the mask keeps."""
        counts, gain, start_ns, step_ns = self
        return [
            Segment(counts[first:stop], gain, start_ns + round(first * step_ns), step_ns)
            for first, stop in runs_of(mask)
        ]

    def has_rate(self, rate_hz: float) -> bool:
        return abs(self.step_ns * rate_hz / NS - 1) <= RATE_WOBBLE


def runs_of(mask: NDArray[np.bool_] | Samples) -> Iterator[tuple[int, int]]:
    """The first and stop index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
