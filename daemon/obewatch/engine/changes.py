"""The news that the engine gives."""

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
class Closed:
    """Late data can open an event again without a word, so this may come more than once."""

    event: Event
    snapshot: Snapshot


@dataclass(frozen=True)
class Merged:
    """Late data have shown that an announced event is part of another."""

    event: Event
    into: Event


@dataclass(frozen=True)
class Late:
    """Data that the rings could not put in their place. A fresh engine should judge this time."""

    start_ns: int
    end_ns: int


Change = Opened | Exceeded | Closed | Merged | Late
