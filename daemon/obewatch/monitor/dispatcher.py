"""The one way from the monitor to its outputs.

Outputs hear each piece of news in the order in which they were added, before `send` returns. MQTT
is added first and writes `obe` to its socket as it hears it. The others only take note, and do
their work in a later turn of the event loop. That is all that puts the verdict first.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import NamedTuple, Protocol

from obewatch.core.messages import Alarm, EventDocument, Health, Live, Obe, SelfTest

log = logging.getLogger(__name__)


class LiveWindows(NamedTuple):
    """The sliding windows of several sensors, which can be sent together."""

    windows: list[Live]


class Delivered(NamedTuple):
    """The broker has taken an OBE state, or a paging route has taken an alarm."""

    route: str
    message: Obe | Alarm


News = Obe | Alarm | EventDocument | Health | SelfTest | LiveWindows | Delivered


class Output(Protocol):
    """A way out to people or programs. Subclass it, and override only what the output needs."""

    name: str  # for the log

    async def start(self) -> None:
        """Take what it needs, such as a port. An error here stops the daemon from starting."""
        return

    def hear(self, news: News) -> None:
        """This runs between a packet and its verdict, so it must never wait."""
        return

    async def run(self) -> None:
        """Do whatever may wait. If this fails, it is called again, and nothing else is affected."""
        await asyncio.Future()

    async def stop(self) -> None:
        """Send what is still waiting, and give back what `start` took. It has a few seconds."""
        return


class Dispatcher:
    def __init__(self) -> None:
        self._listeners: list[Callable[[News], None]] = []

    def add(self, listener: Callable[[News], None]) -> None:
        self._listeners.append(listener)

    def send(self, news: News) -> None:
        for listener in self._listeners:
            try:
                listener(news)
            except Exception:
                log.exception("an output failed to take a message")
