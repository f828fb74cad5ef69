"""Sends one route's pages from the outbox, and retries each for as long as that takes.

Each page has a task of its own, so one that is refused or hangs holds up no other.
"""

import asyncio
import logging
import time
from bisect import bisect_right
from collections.abc import Awaitable, Callable, Hashable
from contextlib import nullcontext, suppress
from functools import partial
from typing import NoReturn

from pydantic import TypeAdapter, ValidationError

from obewatch.core.alarm_kinds import AlarmKind, Severity
from obewatch.core.messages import Alarm
from obewatch.core.settings import paging
from obewatch.monitor.dispatcher import Delivered
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.paging.policy import concerns
from obewatch.outputs.paging.route import Receipts, Route, failure_of
from obewatch.store.outbox import QueuedMessage

LANE_PREFIX = "page/"
RETRY_S = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0)  # the last one repeats
TRIES_BEFORE_ALARM, SECONDS_BEFORE_ALARM = 3, 15.0  # whichever comes first
RENEW_S = 15.0
HEAD_START_S = 1.0  # the longest that another page waits for a verdict's try
# A recipient who is always refused leaves every page waiting. Behind this many newer pages of its
# severity a page is backlog, which is tried less often, and only a few at a time.
RECENT_PAGES, BACKLOG_AT_ONCE = 8, 2
MAX_CAUSES = 3

_PAGE = TypeAdapter(list[Alarm])
_VERDICTS = {kind for kind in AlarmKind if kind.latches}

log = logging.getLogger(__name__)


class _Precedence:
    """Lets other pages have a verdict tried ahead of them."""

    def __init__(self) -> None:
        self.wanted, self.tried = asyncio.Event(), asyncio.Event()


class Sender:
    """Each severity has its own queue in the outbox, or lane."""

    def __init__(self, settings: paging.RouteSettings, route: Route, monitor: Monitor) -> None:
        self.settings, self.route, self._dispatcher = settings, route, monitor.dispatcher
        self._alarms, self._outbox = monitor.alarms, monitor.stores.outbox
        # For each lane, the ids of the pages that are being sent, in order.
        self.lanes: dict[str, list[int]] = {self._lane(each): [] for each in settings.severities}
        self._verdicts: dict[QueuedMessage, _Precedence] = {}
        self._failing: dict[Hashable, str] = {}
        self._backlog = asyncio.Semaphore(BACKLOG_AT_ONCE)

    @property
    def idle(self) -> bool:
        depths = self._outbox.depths()
        return not any(depths.get(lane) for lane in self.lanes)

    def queue(self, alarms: list[Alarm]) -> None:
        """One page, about alarms of one kind."""
        kind, severity = alarms[0].kind, alarms[0].severity
        payload = _PAGE.dump_json(alarms).decode()
        self._outbox.put(self._lane(severity), kind, payload, vital=severity == "critical")

    async def deliver_forever(self, lane: str) -> NoReturn:
        running: dict[int, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                waiting = {page.id: page for page in self._outbox.waiting(lane)}
                self.lanes[lane] = [*waiting]
                for gone in running.keys() - waiting.keys():
                    running.pop(gone).cancel()  # it is done, or a full outbox has dropped it
                for page in waiting.values():
                    if page.id not in running:
                        if page.kind in _VERDICTS:
                            self._verdicts[page] = _Precedence()
                        running[page.id] = tasks.create_task(self._deliver(page))
                await self._outbox.changed(lane)

    async def renew(self) -> NoReturn:
        """Send the active alarms again. An empty list is sent too, to find a dead route early."""

        async def send_active() -> None:
            active = [a for a in self._alarms.all() if a.active and concerns(self.settings, a)]
            await self.route.renew(active)

        while True:
            await self._retry("renewal", send_active, asyncio.sleep)
            self._clear_alarm()
            await asyncio.sleep(RENEW_S)

    def _lane(self, severity: Severity) -> str:
        return f"{LANE_PREFIX}{self.route.name}/{severity}"

    async def _deliver(self, page: QueuedMessage) -> None:
        try:
            queued = _PAGE.validate_json(page.payload)
            await self._retry(page.id, partial(self._try, page, queued), partial(self._pause, page))
        except ValidationError:
            log.error("dropped a stored %s page that cannot be read", page.kind)
        finally:
            if verdict := self._verdicts.pop(page, None):
                verdict.tried.set()
        self._outbox.done(page)
        self._clear_alarm()

    async def _try(self, page: QueuedMessage, queued: list[Alarm]) -> None:
        if verdict := self._verdicts.get(page):
            try:
                await self._send(page, queued)
            finally:
                verdict.wanted.clear()
                verdict.tried.set()
        else:
            async with self._backlog if self._newer(page) >= RECENT_PAGES else nullcontext():
                await self._let_verdicts_go_first()
                await self._send(page, queued)

    async def _let_verdicts_go_first(self) -> None:
        """A route that has just come back must not be given an older page before the verdict."""
        await asyncio.sleep(0)  # for a verdict that was queued in the same turn
        unheard = [v for page, v in self._verdicts.items() if not self._outbox.receipts(page)]
        for verdict in unheard:
            verdict.tried.clear()
            verdict.wanted.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(HEAD_START_S):
                for verdict in unheard:
                    await verdict.tried.wait()

    async def _pause(self, page: QueuedMessage, delay_s: float) -> None:
        if verdict := self._verdicts.get(page):
            with suppress(TimeoutError):
                async with asyncio.timeout(delay_s):
                    await verdict.wanted.wait()
            return
        pauses = 0
        while pauses <= self._newer(page) // RECENT_PAGES:
            await asyncio.sleep(RETRY_S[-1] if self._newer(page) >= RECENT_PAGES else delay_s)
            pauses += 1

    def _newer(self, page: QueuedMessage) -> int:
        ids = self.lanes[page.route]
        return len(ids) - bisect_right(ids, page.id)

    async def _send(self, page: QueuedMessage, queued: list[Alarm]) -> None:
        alarms = [a for a in map(self._current, queued) if concerns(self.settings, a)]
        if alarms:
            keep = partial(self._outbox.add_receipt, page)
            await self.route.send(alarms, Receipts(self._outbox.receipts(page), keep))
            log.info("paged %s: %s", self.route.name, page.kind)
        for alarm in alarms:
            self._dispatcher.send(Delivered(self.route.name, alarm))

    def _current(self, alarm: Alarm) -> Alarm:
        """A page that has waited gives its alarm's present state."""
        present = self._alarms.get(alarm.kind, alarm.subject)
        return present or alarm.model_copy(update={"state": "normal", "active": False})

    async def _retry(
        self,
        task: Hashable,
        attempt: Callable[[], Awaitable[None]],
        pause: Callable[[float], Awaitable[None]],
    ) -> None:
        failures, began_s = 0, time.monotonic()
        try:
            while cause := await failure_of(attempt()):
                failures += 1
                if failures == 1 and cause not in self._failing.values():
                    log.warning("cannot page %s, and will keep trying: %s", self.route.name, cause)
                overdue = time.monotonic() - began_s >= SECONDS_BEFORE_ALARM
                if (overdue or failures >= TRIES_BEFORE_ALARM) and self._failing.get(task) != cause:
                    self._failing.pop(task, None)
                    self._failing[task] = cause
                    self._raise_alarm(cause)
                await pause(RETRY_S[min(failures, len(RETRY_S)) - 1])
        finally:
            self._failing.pop(task, None)

    def _raise_alarm(self, cause: str) -> None:
        """An acknowledged alarm about one recipient must not hide that another has failed."""
        name, kind = self.route.name, AlarmKind.PAGING_FAILED
        known = self._alarms.get(kind, name)
        if not (known and known.active and cause in known.text):
            newest = [*dict.fromkeys(reversed(self._failing.values()))][:MAX_CAUSES]
            self._alarms.worsen(kind, name, f"Pages are not reaching {name}: {'; '.join(newest)}")

    def _clear_alarm(self) -> None:
        if self.idle and not self._failing:
            self._alarms.set(AlarmKind.PAGING_FAILED, self.route.name, None)
