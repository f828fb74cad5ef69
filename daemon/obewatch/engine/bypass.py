"""A bypass, in sample time: the samples that are stamped within it are never judged.

They reach no buffer that an event reads. So they can open, prove or witness nothing, however late
or often they come, and they leave nothing in the baseline or the oscillators.
"""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from obewatch.core.messages import Bypass
from obewatch.core.packet import Packet
from obewatch.core.times import to_ns
from obewatch.core.units import NS
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import NEVER


class BypassSpan(NamedTuple):
    start_ns: int
    stop_ns: int  # NEVER while it runs
    bypass: Bypass


def bypass_text(bypass: Bypass) -> str:
    since, until = (f"{time:%Y-%m-%d %H:%M:%S}" for time in (bypass.since, bypass.until))
    return f"Bypassed by {bypass.by} from {since} until {until} UTC: {bypass.reason}"


class SensorBypasses:
    """One sensor's bypasses, past and present."""

    def __init__(self, bypasses: Iterable[Bypass] = ()) -> None:
        self.running: Bypass | None = None
        self._spans: dict[datetime, BypassSpan] = {}  # by `since`, which a renewal keeps
        self._stop_ns = -NEVER  # No later sample is bypassed.
        for bypass in bypasses:
            self.set(bypass)

    def all(self) -> list[Bypass]:
        return [span.bypass for span in self._spans.values()]

    def set(self, bypass: Bypass) -> None:
        """Add a bypass, or replace an earlier state of it."""
        stop_ns = to_ns(bypass.data_until) if bypass.data_until else NEVER
        self._spans[bypass.since] = BypassSpan(to_ns(bypass.data_from), stop_ns, bypass)
        self._stop_ns = max(span.stop_ns for span in self._spans.values())
        self.running = next((each for each in self.all() if each.data_until is None), None)

    def overlapping(self, start_ns: int, stop_ns: int) -> list[BypassSpan]:
        if start_ns >= self._stop_ns:
            return []
        spans = (s for s in self._spans.values() if s.start_ns < stop_ns and start_ns < s.stop_ns)
        return sorted(spans, key=lambda span: span.start_ns)

    def covers(self, time_ns: int) -> bool:
        return time_ns < self._stop_ns and bool(self.overlapping(time_ns, time_ns + 1))

    def of_event(self, start_s: int, stop_s: int, *, heard: bool) -> list[BypassSpan]:
        """A running bypass also explains a lack of samples, since the clock may have jumped."""
        found = self.overlapping(start_s * NS, stop_s * NS)
        return found or ([self._spans[self.running.since]] if self.running and not heard else [])

    def judged(self, packet: Packet) -> list[Packet]:
        """The parts of a packet that lie outside every bypass."""
        if packet.start_ns >= self._stop_ns:
            return [packet]

        def index(time_ns: int) -> int:
            first = math.ceil((time_ns - ALLOWANCE_NS - packet.start_ns) * packet.rate_hz / NS)
            return min(max(first, 0), len(packet.counts))

        parts, done = [], 0
        for span in self.overlapping(packet.start_ns, packet.end_ns):
            parts.append(packet.cut(done, index(span.start_ns)))
            done = max(done, index(span.stop_ns))
        return [part for part in [*parts, packet.cut(done)] if len(part.counts)]
