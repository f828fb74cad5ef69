"""What the HTTP side may know of the daemon, and do to it."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from obewatch.core.messages import (
    Action,
    Alarm,
    EventDocument,
    Health,
    Live,
    Obe,
    Origin,
    SelfTest,
    Traces,
)
from obewatch.core.settings.site import Config
from obewatch.monitor.obe_state import News

__all__ = ["Monitor", "News"]


class Monitor(Protocol):
    """Call it from the event loop only."""

    config: Config
    origin: Origin
    listeners: list[Callable[[News], None]]  # called on the alarm path: note it, and return

    def alive(self) -> bool:
        """Whether the engine is making progress."""

    def not_ready(self) -> list[str]:
        """Why an earthquake could not be judged and announced now. Empty when it could."""

    async def metrics(self) -> bytes: ...
    def obe(self) -> Obe: ...
    def health(self) -> Health: ...
    def self_test(self) -> SelfTest | None: ...
    def list_alarms(self) -> list[Alarm]: ...

    def live(self, sensor: str) -> Live | None:
        """The sliding window, with spectra. None before the sensor's first data."""

    def traces(self, sensor: str, points: int) -> Traces | None: ...

    async def open_event(self, sensor: str | None = None) -> EventDocument | None:
        """The open event as it stands now, between revisions. Only `sensor` has its spectra."""

    async def events(self, limit: int, before: str | None = None) -> list[EventDocument]:
        """Newest revisions, the latest event first, from before the event with that id."""

    async def event(self, event_id: str) -> EventDocument | None: ...
    async def revisions(self, event_id: str) -> list[EventDocument]: ...

    def event_files(self, event_id: str) -> dict[str, Path]:
        """By name: the miniSEED, manifest.json, event.json and, a little later, report.html."""

    async def actions(self, limit: int) -> list[Action]: ...

    async def act(self, action: Action, minutes: float | None = None) -> list[Alarm]:
        """The alarms that changed, once that is on disk if the disk allows. Raises Refused."""
