"""Sends one route's pages from the outbox, and retries each for as long as that takes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

from pydantic import TypeAdapter, ValidationError

from obewatch.core.alarm_kinds import AlarmKind, Severity
from obewatch.core.messages import Alarm
from obewatch.core.settings import paging
from obewatch.monitor.dispatcher import Delivered
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.paging.policy import concerns
from obewatch.outputs.paging.route import Route, failure_of
from obewatch.store.outbox import QueuedMessage

LANE_PREFIX = "page/"
RETRY_S = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0)  # the last one repeats
TRIES_BEFORE_ALARM = 3
RENEW_S = 15.0

_PAGE = TypeAdapter(list[Alarm])

log = logging.getLogger(__name__)


class Sender:
    """Each severity has its own queue, or lane, so that no warning holds up an exceedance."""

    def __init__(self, settings: paging.RouteSettings, route: Route, monitor: Monitor) -> None:
        self.settings, self.route, self._dispatcher = settings, route, monitor.dispatcher
        self._alarms, self._outbox = monitor.alarms, monitor.stores.outbox
        self.lanes = {self._lane(severity): asyncio.Lock() for severity in settings.severities}
        self._failing: set[str] = set()

    def queue(self, alarms: list[Alarm]) -> None:
        """One page, about alarms of one kind."""
        kind, severity = alarms[0].kind, alarms[0].severity
        payload = _PAGE.dump_json(alarms).decode()
        self._outbox.put(self._lane(severity), kind, payload, vital=severity == "critical")

    async def deliver_forever(self, lane: str) -> NoReturn:
        while True:
            await self._outbox.next(lane)
            await self.drain(lane)

    async def drain(self, lane: str) -> None:
        async with self.lanes[lane]:
            while self._outbox.depths().get(lane):
                page = await self._outbox.next(lane)
                await self._retry(lane, partial(self._deliver, page))
                self._outbox.done(page)

    async def renew(self) -> NoReturn:
        """Send the active alarms again. An empty list is sent too, to find a dead route early."""

        async def send_active() -> None:
            listed = self._alarms.all()
            await self.route.send([a for a in listed if a.active and concerns(self.settings, a)])

        while True:
            await self._retry("renewal", send_active)
            await asyncio.sleep(RENEW_S)

    def _lane(self, severity: Severity) -> str:
        return f"{LANE_PREFIX}{self.route.name}/{severity}"

    async def _deliver(self, page: QueuedMessage) -> None:
        try:
            queued = _PAGE.validate_json(page.payload)
        except ValidationError:
            log.error("dropped a stored %s page that cannot be read", page.kind)
            return
        alarms = [a for a in map(self._current, queued) if concerns(self.settings, a)]
        if alarms:
            await self.route.send(alarms)
            log.info("paged %s: %s", self.route.name, page.kind)
        for alarm in alarms:
            self._dispatcher.send(Delivered(self.route.name, alarm))

    def _current(self, alarm: Alarm) -> Alarm:
        """A page that has waited gives its alarm's present state."""
        present = self._alarms.get(alarm.kind, alarm.subject)
        return present or alarm.model_copy(update={"state": "normal", "active": False})

    async def _retry(self, task: str, attempt: Callable[[], Awaitable[None]]) -> None:
        name, failures = self.route.name, 0
        while cause := await failure_of(attempt()):
            failures += 1
            if failures == 1:
                log.warning("cannot page %s, and will keep trying: %s", name, cause)
            if failures >= TRIES_BEFORE_ALARM and task not in self._failing:
                self._failing.add(task)
                self._alarms.set(
                    AlarmKind.PAGING_FAILED, name, f"Pages are not reaching {name}: {cause}"
                )
            await asyncio.sleep(RETRY_S[min(failures, len(RETRY_S)) - 1])
        self._failing.discard(task)
        if not self._failing:
            self._alarms.set(AlarmKind.PAGING_FAILED, name, None)
