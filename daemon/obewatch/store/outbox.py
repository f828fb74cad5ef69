"""Messages that must arrive: each waits, on disk too, until its route has taken it."""

import asyncio
import logging
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from typing import NamedTuple

from obewatch.store.ledger import Ledger

MAX_WAITING = 10_000  # for each route
_RECEIPTS = "receipts/"  # and a message's id: a key of the ledger's `state` table

log = logging.getLogger(__name__)


class QueuedMessage(NamedTuple):
    id: int
    route: str
    kind: str
    payload: str
    vital: bool


class Outbox:
    """Delivery is at least once: take `next` or any that is `waiting`, send it, and say `done`."""

    def __init__(self, ledger: Ledger) -> None:
        self.dropped: Counter[str] = Counter()
        self._ledger = ledger
        self._routes: defaultdict[str, deque[QueuedMessage]] = defaultdict(deque)
        self._changes: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._receipts: dict[int, set[str]] = {}  # for every message that waits
        self._last_id = 0

    async def load(self) -> None:
        """Stored messages go before any that have been put since."""
        sql = "SELECT outbox.*, value FROM outbox LEFT JOIN state ON key = ? || id ORDER BY id DESC"
        for *row, receipts in await self._ledger.read(sql, _RECEIPTS):
            messages = self._routes[(message := QueuedMessage(*row)).route]
            if not messages or message.id < messages[0].id:
                messages.appendleft(message)
                self._receipts[message.id] = set((receipts or "").split())
                self._changes[message.route].set()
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
        self._receipts[message.id] = set()
        self._ledger.write("REPLACE INTO outbox VALUES (?, ?, ?, ?, ?)", *message)
        self._changes[route].set()

    async def next(self, route: str) -> QueuedMessage:
        """The oldest message on the route, once there is one."""
        while not self._routes[route]:
            await self.changed(route)
        return self._routes[route][0]

    def waiting(self, route: str) -> list[QueuedMessage]:
        """The oldest first."""
        return [*self._routes[route]]

    async def changed(self, route: str) -> None:
        """Until a message joins the route or leaves it."""
        self._changes[route].clear()
        await self._changes[route].wait()

    def receipts(self, message: QueuedMessage) -> frozenset[str]:
        return frozenset(self._receipts.get(message.id, ()))

    def add_receipt(self, message: QueuedMessage, receipt: str) -> None:
        """Note that one of its recipients has taken it. A receipt is one word."""
        if (receipts := self._receipts.get(message.id)) is not None:
            receipts.add(receipt)
            key, value = f"{_RECEIPTS}{message.id}", " ".join(receipts)
            self._ledger.write("REPLACE INTO state VALUES (?, ?)", key, value)

    def done(self, message: QueuedMessage) -> None:
        with suppress(ValueError):  # it was dropped while it was being sent
            self._routes[message.route].remove(message)
        self._ledger.write("DELETE FROM outbox WHERE id = ?", message.id)
        if self._receipts.pop(message.id, None):
            self._ledger.write("DELETE FROM state WHERE key = ?", f"{_RECEIPTS}{message.id}")
        self._changes[message.route].set()

    def depths(self) -> dict[str, int]:
        return {route: len(messages) for route, messages in self._routes.items()}
