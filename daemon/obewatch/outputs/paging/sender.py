"""Carries one route's pages from the outbox, for as long as that takes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NoReturn

from pydantic import TypeAdapter, ValidationError

from obewatch.core.messages import Alarm, Severity
from obewatch.core.settings import paging
from obewatch.monitor.alarms import Alarms
from obewatch.outputs.paging.policy import concerns
from obewatch.outputs.paging.route import Route, failure_of
from obewatch.store.outbox import Outbox, QueuedMessage

LANE_PREFIX = "page/"
RETRY_S = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0)  # the last one repeats
TRIES_BEFORE_ALARM = 3
RENEW_S = 15.0

_PAGE = TypeAdapter(list[Alarm])

log = logging.getLogger(__name__)


class Sender:
    """Each severity has a lane of its own, so that no warning stands before an exceedance."""

    def __init__(
        self,
        settings: paging.RouteSettings,
        route: Route,
        alarms: Alarms,
        outbox: Outbox,
        delivered: Sequence[Callable[[str, Alarm], None]],
    ) -> None:
        self.settings, self.route = settings, route
        self._alarms, self._outbox, self._delivered = alarms, outbox, delivered
        self.lanes = {self._lane(severity): asyncio.Lock() for severity in settings.severities}
        self._failing: set[str] = set()

    def queue(self, alarms: list[Alarm]) -> None:
        """One page, about alarms of one kind."""
        kind, severity = alarms[0].kind, alarms[0].severity
        payload = _PAGE.dump_json(alarms).decode()
        self._outbox.put(self._lane(severity), kind, payload, vital=severity == "critical")

    async def carry(self, lane: str) -> NoReturn:
        while True:
            await self._outbox.next(lane)
            await self.drain(lane)

    async def drain(self, lane: str) -> None:
        async with self.lanes[lane]:
            while self._outbox.depths().get(lane):
                letter = await self._outbox.next(lane)
                await self._persist(lane, partial(self._deliver, letter))
                self._outbox.done(letter)

    async def renew(self) -> NoReturn:
        """Say again what is active. Even when nothing is, that finds a dead route in time."""

        async def send_active() -> None:
            listed = self._alarms.all()
            await self.route.send([a for a in listed if a.active and concerns(self.settings, a)])

        while True:
            await self._persist("renewal", send_active)
            await asyncio.sleep(RENEW_S)

    def _lane(self, severity: Severity) -> str:
        return f"{LANE_PREFIX}{self.route.name}/{severity}"

    async def _deliver(self, letter: QueuedMessage) -> None:
        try:
            queued = _PAGE.validate_json(letter.payload)
        except ValidationError:
            log.error("dropped a stored %s page that cannot be read", letter.kind)
            return
        alarms = [a for a in map(self._as_it_stands, queued) if concerns(self.settings, a)]
        if alarms:
            await self.route.send(alarms)
            log.info("paged %s: %s", self.route.name, letter.kind)
        for alarm in alarms:
            for listener in self._delivered:
                listener(self.route.name, alarm)

    def _as_it_stands(self, alarm: Alarm) -> Alarm:
        """A page that has waited tells what has become of its alarm."""
        present = self._alarms.get(alarm.kind, alarm.subject)
        return present or alarm.model_copy(update={"state": "normal", "active": False})

    async def _persist(self, task: str, attempt: Callable[[], Awaitable[None]]) -> None:
        name, failures = self.route.name, 0
        while cause := await failure_of(attempt()):
            failures += 1
            if failures == 1:
                log.warning("cannot page %s, and will keep trying: %s", name, cause)
            if failures >= TRIES_BEFORE_ALARM and task not in self._failing:
                self._failing.add(task)
                self._alarms.set("paging_failed", name, f"Pages are not reaching {name}: {cause}")
            await asyncio.sleep(RETRY_S[min(failures, len(RETRY_S)) - 1])
        self._failing.discard(task)
        if not self._failing:
            self._alarms.set("paging_failed", name, None)
