"""Turns the alarm list into pages.

It compares what is listed with what has been paged, and does not follow single changes. So a
crash between raising an alarm and queueing its page loses nothing: the next start finds it.
"""

import asyncio
import logging
from collections import defaultdict
from contextlib import suppress
from typing import NoReturn

from pydantic import BaseModel, ValidationError

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Alarm
from obewatch.core.settings.paging import AlertmanagerRoute
from obewatch.monitor.dispatcher import News, Output
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.policy import Policy
from obewatch.outputs.paging.route import Undelivered
from obewatch.outputs.paging.routes import open_routes
from obewatch.outputs.paging.sender import LANE_PREFIX, Sender

REVIEW_S = 1.0
STATE_KEY = "paging"

log = logging.getLogger(__name__)


class _PagingState(BaseModel):
    policy: Policy = Policy()
    occurrences: Occurrences = Occurrences()


class Pager(Output):
    name = "paging"

    def __init__(self, monitor: Monitor) -> None:
        self._drill, self._alarms = monitor.origin["drill"], monitor.alarms
        self._outbox, self._ledger = monitor.stores.outbox, monitor.stores.ledger
        self._state = _PagingState()
        self._stored: str | None = None
        self._closed: set[str] = set()
        self._changed = asyncio.Event()
        self._renewals: list[asyncio.Task[NoReturn]] = []
        self._finished = False
        self._senders = [
            Sender(settings, route, monitor)
            for settings, route in open_routes(
                monitor.config.paging, self._state.occurrences, monitor.config.site.language
            )
        ]

    async def run(self) -> NoReturn:
        await self._forget_removed_routes()
        if not self._senders:
            await asyncio.Future()
        await self._load()
        async with asyncio.TaskGroup() as tasks:
            for sender in self._senders:
                for lane in sender.lanes:
                    tasks.create_task(sender.deliver_forever(lane))
                if isinstance(sender.settings, AlertmanagerRoute) and not self._finished:
                    self._renewals.append(tasks.create_task(sender.renew()))
            while True:
                self._changed.clear()
                self._review()
                with suppress(TimeoutError):
                    async with asyncio.timeout(REVIEW_S):
                        await self._changed.wait()

    async def finish(self, timeout_s: float) -> None:
        """While `run` sends what waits, page nothing new, and resolve a drill's alerts."""
        if self._senders:
            await self._load()
            self._review()
        self._finished = True
        for renewal in self._renewals:
            renewal.cancel()
        await asyncio.gather(*(self._finish(sender, timeout_s) for sender in self._senders))

    async def _finish(self, sender: Sender, timeout_s: float) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                while not sender.idle:
                    await asyncio.sleep(0.02)
                if self._drill:
                    await sender.route.end_drill()
        except (TimeoutError, Undelivered):
            log.warning("stopped before %s had taken everything", sender.route.name)

    def hear(self, news: News) -> None:
        if isinstance(news, Alarm) and self._senders:
            if news.state in ("normal", "shelved"):
                self._closed.add(news.id)
            self._changed.set()

    def _review(self) -> None:
        if self._finished:
            return
        policy, listed, time = self._state.policy, self._alarms.all(), now()
        while self._closed:
            policy.close(self._closed.pop())
        self._state.occurrences.follow(listed)
        for sender in self._senders:
            by_kind = defaultdict(list)
            for alarm in policy.take_due(sender.settings, listed, time):
                by_kind[alarm.kind].append(alarm)
                if isinstance(sender.settings, AlertmanagerRoute):
                    self._state.occurrences.count_page(alarm)
            for alarms in by_kind.values():
                sender.queue(alarms)
        # In the same turn as the pages, so that both reach the disk or neither does.
        if (state := self._state.model_dump_json()) != self._stored:
            self._ledger.remember(STATE_KEY, state)
            self._stored = state

    async def _load(self) -> None:
        text = await self._ledger.recall(STATE_KEY)
        if text is None or self._stored is not None:
            return
        try:
            state = _PagingState.model_validate_json(text)
        except ValidationError:
            log.warning("cannot read what was paged before; listed alarms will be paged again")
            return
        self._state.policy = state.policy
        self._state.occurrences.by_kind = state.occurrences.by_kind
        self._state.occurrences.by_alarm = state.occurrences.by_alarm
        self._closed |= state.policy.cases.keys() - {alarm.id for alarm in self._alarms.all()}

    async def _forget_removed_routes(self) -> None:
        lanes = {lane for sender in self._senders for lane in sender.lanes}
        for lane, waiting in self._outbox.depths().items():
            if waiting and lane.startswith(LANE_PREFIX) and lane not in lanes:
                log.warning("dropped %d pages for %s, which is no longer a route", waiting, lane)
                for page in self._outbox.waiting(lane):
                    self._outbox.done(page)
        names = {sender.route.name for sender in self._senders}
        for alarm in self._alarms.active(AlarmKind.PAGING_FAILED):
            if alarm.subject not in names:
                self._alarms.set(AlarmKind.PAGING_FAILED, alarm.subject, None)
