"""Messages that must arrive: each waits, on disk too, until its route has taken it."""

import asyncio
import logging
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from typing import NamedTuple

from obewatch.store.ledger import Ledger

MAX_WAITING = 10_000  # for each route

log = logging.getLogger(__name__)


class QueuedMessage(NamedTuple):
    id: int
    route: str
    kind: str
    payload: str
    vital: bool


class Outbox:
    """Delivery is in order and at least once: take `next`, send it, then say `done`."""

    def __init__(self, ledger: Ledger) -> None:
        self.dropped: Counter[str] = Counter()
        self._ledger = ledger
        self._routes: defaultdict[str, deque[QueuedMessage]] = defaultdict(deque)
        self._arrivals: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._last_id = 0

    async def load(self) -> None:
        """Stored messages go before any that have been put since."""
        for row in await self._ledger.read("SELECT * FROM outbox ORDER BY id DESC"):
            messages = self._routes[(message := QueuedMessage(*row)).route]
            if not messages or message.id < messages[0].id:
                messages.appendleft(message)
                self._arrivals[message.route].set()
            self._last_id = max(self._last_id, message.id)

    def put(self, route: str, kind: str, payload: str, *, vital: bool = False) -> None:
        """A full route drops its oldest message that is not vital."""
        messages = self._routes[route]
        if len(messages) >= MAX_WAITING and (
            minor := next((message for message in messages if not message.vital), None)
        ):
            self.done(minor)
            self.dropped[route] += 1
            if self.dropped[route] == 1:
                log.error("%d messages wait for %s; dropping old minor ones", MAX_WAITING, route)
        # From the clock, so that ids stay apart even if the file could not be read at start.
        self._last_id = max(self._last_id + 1, time.time_ns())
        messages.append(message := QueuedMessage(self._last_id, route, kind, payload, vital))
        self._ledger.write("REPLACE INTO outbox VALUES (?, ?, ?, ?, ?)", *message)
        self._arrivals[route].set()

    async def next(self, route: str) -> QueuedMessage:
        """The oldest message on the route, once there is one."""
        while not self._routes[route]:
            self._arrivals[route].clear()
            await self._arrivals[route].wait()
        return self._routes[route][0]

    def done(self, message: QueuedMessage) -> None:
        with suppress(ValueError):  # it was dropped while it was being sent
            self._routes[message.route].remove(message)
        self._ledger.write("DELETE FROM outbox WHERE id = ?", message.id)

    def depths(self) -> dict[str, int]:
        return {route: len(messages) for route, messages in self._routes.items()}
