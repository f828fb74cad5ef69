"""The record of one channel's faults, for its health and for the events that they touch."""

from collections import deque
from typing import NamedTuple

from obewatch.core.messages import Fault


class FaultSpan(NamedTuple):
    fault: Fault
    start_ns: int
    end_ns: int


class FaultLog:
    def __init__(self) -> None:
        self.spans: deque[FaultSpan] = deque(maxlen=256)
        self.recent: dict[Fault, tuple[float, int]] = {}
