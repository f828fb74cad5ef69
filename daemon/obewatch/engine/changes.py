"""The changes to events that the engine reports."""

from dataclasses import dataclass

from obewatch.engine.event.event import Event
from obewatch.engine.event.snapshot import Snapshot


@dataclass(frozen=True)
class Opened:
    event: Event


@dataclass(frozen=True)
class Exceeded:
    event: Event


@dataclass(frozen=True)
class SseExceeded:
    event: Event


@dataclass(frozen=True)
class Closed:
    """This comes again after each revision. The reopening before it is not reported."""

    event: Event
    snapshot: Snapshot


@dataclass(frozen=True)
class Merged:
    """Late data have shown that an announced event is part of another."""

    event: Event
    into: Event


@dataclass(frozen=True)
class Late:
    """The buffers could not take these data, so a new engine must judge them from the journal."""

    start_ns: int
    end_ns: int


Change = Opened | Exceeded | SseExceeded | Closed | Merged | Late
