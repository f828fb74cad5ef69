"""The record of one channel's faults, for its health and for the events that they touch."""

from collections import deque
from typing import NamedTuple

from obewatch.core.messages import Fault
from obewatch.core.units import NS
from obewatch.engine.channel import state

MAX_SPANS = 256  # bounds the memory that a channel with endless faults can take
FLAGGED_FAULTS: dict[int, Fault] = {
    state.CLIPPED: "clipped",
    state.STUCK: "stuck",
    state.SPIKE: "spike",
    state.STEP: "step",
    state.DRIFT: "drift",
    state.NOISY: "noisy",
}


class FaultSpan(NamedTuple):
    """The time covered by a fault that the samples themselves do not show."""

    fault: Fault
    start_ns: int
    end_ns: int


class FaultLog:
    def __init__(self) -> None:
        self.spans: deque[FaultSpan] = deque(maxlen=MAX_SPANS)
        # When each fault was last seen: the engine's time in s, and the channel's in ns.
        self.recent: dict[Fault, tuple[float, int]] = {}

    def add_span(self, fault: Fault, start_ns: int, end_ns: int) -> None:
        """A span that begins within a second of the last one of the same fault extends it."""
        last = next((span for span in reversed(self.spans) if span.fault == fault), None)
        if last and last.start_ns <= start_ns <= last.end_ns + NS:
            self.spans.remove(last)
            start_ns, end_ns = last.start_ns, max(end_ns, last.end_ns)
        self.spans.append(FaultSpan(fault, start_ns, end_ns))

    def drop_spans(self, fault: Fault, start_ns: int, end_ns: int) -> None:
        """Those that lie wholly within this time."""
        for span in list(self.spans):
            if span.fault == fault and start_ns <= span.start_ns and span.end_ns <= end_ns:
                self.spans.remove(span)
