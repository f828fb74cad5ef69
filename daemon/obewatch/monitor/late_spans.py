"""The spans of sample time that wait to be judged again from the journal."""

import asyncio
import time

MAX_SPAN_S, MAX_SPANS = 900, 1000

Span = tuple[int, int]  # the first UTC second, and the one after the last


class LateSpans:
    def __init__(self) -> None:
        self.waiting: list[Span] = []
        self.working: Span | None = None
        self.added_s = 0.0  # when late data last came, by the monotonic clock
        self.has_waiting = asyncio.Event()

    def add(self, start_s: int, stop_s: int) -> None:
        self.added_s = time.monotonic()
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
