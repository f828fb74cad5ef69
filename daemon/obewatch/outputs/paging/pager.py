"""Turns the alarm list into pages.

It compares what is listed with what has been paged, and does not follow single changes. So a
crash between raising an alarm and queueing its page loses nothing: the next start finds it.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from pydantic import BaseModel, ValidationError

from obewatch.core.messages import Alarm, Origin
from obewatch.core.settings.paging import AlertmanagerRoute
from obewatch.core.settings.site import Config
from obewatch.core.times import now
from obewatch.monitor.alarms import Alarms
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.policy import Policy
from obewatch.outputs.paging.route import Undelivered
from obewatch.outputs.paging.routes import open_routes
from obewatch.outputs.paging.sender import LANE_PREFIX, Sender
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox

HEAD_START_S = 0.01  # for the MQTT message
REVIEW_S = 1.0
STATE_KEY = "paging"

log = logging.getLogger(__name__)


class _Memory(BaseModel):
    policy: Policy = Policy()
    occurrences: Occurrences = Occurrences()


class Pager:
    def __init__(
        self, config: Config, origin: Origin, alarms: Alarms, outbox: Outbox, ledger: Ledger
    ) -> None:
        self.delivered: list[Callable[[str, Alarm], None]] = []
        self._drill = origin["drill"]
        self._alarms, self._outbox, self._ledger = alarms, outbox, ledger
        self._memory = _Memory()
        self._stored: str | None = None
        self._closed: set[str] = set()
        self._changed = asyncio.Event()
        self._renewals: list[asyncio.Task[NoReturn]] = []
        self._finished = False
        self._couriers = [
            Sender(settings, route, alarms, outbox, self.delivered)
            for settings, route in open_routes(config.paging, self._memory.occurrences)
        ]
        if self._couriers:
            alarms.listeners.append(self._hear)

    async def run(self) -> NoReturn:
        """Call it once the outbox is loaded."""
        await self._forget_removed_routes()
        if not self._couriers:
            await asyncio.Future()
        await self._recall()
        async with asyncio.TaskGroup() as tasks:
            for courier in self._couriers:
                for lane in courier.lanes:
                    tasks.create_task(courier.carry(lane))
                if isinstance(courier.settings, AlertmanagerRoute) and not self._finished:
                    self._renewals.append(tasks.create_task(courier.renew()))
            while True:
                self._changed.clear()
                self._review()
                with suppress(TimeoutError):
                    async with asyncio.timeout(REVIEW_S):
                        await self._changed.wait()
                await asyncio.sleep(HEAD_START_S)

    async def finish(self, timeout_s: float) -> None:
        """Send what waits, page nothing new, and resolve a drill's alerts."""
        if self._couriers:
            await self._recall()
            self._review()
        self._finished = True
        for renewal in self._renewals:
            renewal.cancel()
        await asyncio.gather(*(self._finish(courier, timeout_s) for courier in self._couriers))

    async def _finish(self, courier: Sender, timeout_s: float) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.gather(*map(courier.drain, courier.lanes))
                if self._drill:
                    await courier.route.end_drill()
        except (TimeoutError, Undelivered):
            log.warning("stopped before %s had taken everything", courier.route.name)

    def _hear(self, alarm: Alarm) -> None:
        if alarm.state in ("normal", "shelved"):
            self._closed.add(alarm.id)
        self._changed.set()

    def _review(self) -> None:
        if self._finished:
            return
        policy, listed, time = self._memory.policy, self._alarms.all(), now()
        while self._closed:
            policy.close(self._closed.pop())
        self._memory.occurrences.follow(listed)
        for courier in self._couriers:
            by_kind = defaultdict(list)
            for alarm in policy.take_due(courier.settings, listed, time):
                by_kind[alarm.kind].append(alarm)
            for alarms in by_kind.values():
                courier.queue(alarms)
        # In the same turn as the letters, so that both reach the disk or neither does.
        if (memory := self._memory.model_dump_json()) != self._stored:
            self._ledger.remember(STATE_KEY, memory)
            self._stored = memory

    async def _recall(self) -> None:
        text = await self._ledger.recall(STATE_KEY)
        if text is None or self._stored is not None:
            return
        try:
            memory = _Memory.model_validate_json(text)
        except ValidationError:
            log.warning("cannot read what was paged before; listed alarms will be paged again")
            return
        self._memory.policy = memory.policy
        self._memory.occurrences.by_kind = memory.occurrences.by_kind
        self._closed |= memory.policy.cases.keys() - {alarm.id for alarm in self._alarms.all()}

    async def _forget_removed_routes(self) -> None:
        lanes = {lane for courier in self._couriers for lane in courier.lanes}
        for lane, waiting in self._outbox.depths().items():
            if waiting and lane.startswith(LANE_PREFIX) and lane not in lanes:
                log.warning("dropped %d pages for %s, which is no longer a route", waiting, lane)
                for _ in range(waiting):
                    self._outbox.done(await self._outbox.next(lane))
        names = {courier.route.name for courier in self._couriers}
        for alarm in self._alarms.active("paging_failed"):
            if alarm.subject not in names:
                self._alarms.set("paging_failed", alarm.subject, None)
