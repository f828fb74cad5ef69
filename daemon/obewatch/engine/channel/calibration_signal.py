"""Samples that a recorder flagged as a calibration. They are never judged, but a flag can be wrong.

So an event shows what they would have measured, among its values as recorded.
"""

from collections import deque

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.engine.channel.segment import RATE_WOBBLE
from obewatch.engine.evidence import Motion


class CalibrationSignal:
    def __init__(self, keep_s: int) -> None:
        self._keep_ns, self._kept_ns = keep_s * NS, 0
        self._parts: deque[Motion] = deque()  # in g, with the baseline still in them

    def add(self, packet: Packet, g_per_count: float) -> None:
        with np.errstate(over="ignore"):
            samples_g = (packet.counts * g_per_count).astype(np.float32)
        samples_g[np.isinf(samples_g)] = np.nan
        self._parts.append(Motion(packet.start_ns, packet.rate_hz, samples_g))
        self._kept_ns += _length_ns(self._parts[-1])
        while self._kept_ns > self._keep_ns:
            self._kept_ns -= _length_ns(self._parts.popleft())

    def put_back(self, raw: Motion | None, start_ns: int, stop_ns: int) -> Motion | None:
        """The channel's other samples of this time, with these. None if none of these are of it."""
        parts = [p for p in self._parts if start_ns - _length_ns(p) < p.start_ns < stop_ns]
        if not parts:
            return None
        parts += [raw] if raw else []  # last, so that the samples that were judged stay
        rate_hz = parts[-1].rate_hz
        first_ns = max(start_ns, min(part.start_ns for part in parts))
        last_ns = min(stop_ns, max(part.start_ns + _length_ns(part) for part in parts))
        whole_g = np.full(round((last_ns - first_ns) * rate_hz / NS), np.nan, np.float32)
        for part in (each for each in parts if abs(each.rate_hz / rate_hz - 1) <= RATE_WOBBLE):
            samples_g = part.acceleration_g
            at = round((part.start_ns - first_ns) * rate_hz / NS) + np.arange(len(samples_g))
            inside = (at >= 0) & (at < len(whole_g)) & ~np.isnan(samples_g)
            whole_g[at[inside]] = samples_g[inside]
        return None if np.isnan(whole_g).all() else Motion(first_ns, rate_hz, whole_g)


def _length_ns(motion: Motion) -> int:
    return round(len(motion.acceleration_g) * NS / motion.rate_hz)
