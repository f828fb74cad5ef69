"""The spans of sample time that wait to be judged again from the journal."""

import asyncio

from obewatch.monitor.clock import Clock

MAX_SPAN_S, MAX_SPANS = 900, 1000

Span = tuple[int, int]  # the first UTC second, and the one after the last


class LateSpans:
    def __init__(self, clock: Clock) -> None:
        self.waiting: list[Span] = []
        self.working: Span | None = None
        self.has_waiting = asyncio.Event()
        self._clock, self._added_s = clock, 0.0

    def since_added_s(self) -> float:
        """By the engine's clock, so that data which piled up in a freeze still count as coming."""
        return self._clock.now_s() - self._added_s

    def add(self, start_s: int, stop_s: int) -> None:
        self._added_s = self._clock.now_s()
        self.retry(start_s, stop_s)

    def retry(self, start_s: int, stop_s: int) -> None:
        """Queue a span although no more of its data have come. Spans close together are joined."""
        for index, (low, high) in enumerate(self.waiting):
            joined = min(low, start_s), max(high, stop_s)
            if joined[1] - joined[0] <= max(MAX_SPAN_S, high - low):
                self.waiting[index] = joined
                break
        else:
            self.waiting = [*self.waiting[1 - MAX_SPANS :], (start_s, stop_s)]
        self.has_waiting.set()
