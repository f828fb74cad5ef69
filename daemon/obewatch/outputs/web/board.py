"""The parts of the dashboard, each made once for all who are watching."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pydantic_core import to_json

from obewatch.core.messages import Alarm, EventDocument, Health
from obewatch.outputs.web import views
from obewatch.outputs.web.monitor import Monitor, News
from obewatch.outputs.web.ongoing import Ongoing
from obewatch.outputs.web.recent import Recent

TICK_S = 0.5
AFTER_NEWS_S = 0.02  # the broker and the pagers hear first
TRACE_POINTS = 600
MAX_SHARE = 0.02  # of the event loop's time, for the routine updates of any one part
RETRY_S = 5

log = logging.getLogger(__name__)


class _Made(NamedTuple):
    json: bytes
    good_until: float


class DashboardState:
    """It exists only while someone is watching."""

    def __init__(self, monitor: Monitor) -> None:
        self.changed = asyncio.Event()  # replaced at each change
        self.sensors = {sensor.id: sensor for sensor in monitor.config.sensors}
        self._monitor = monitor
        self._recent = Recent(monitor)
        self._health = monitor.health()
        self._made: dict[tuple[str, str | None], _Made] = {}
        self._news: dict[object, News] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._ongoing = Ongoing(monitor, lambda: self._renew("events"))
        self._tasks = [asyncio.create_task(job()) for job in (self._keep_recent, self._ongoing.run)]
        monitor.listeners.append(self._note)

    def close(self) -> None:
        self._monitor.listeners.remove(self._note)
        for task in self._tasks:
            task.cancel()
        if self._timer:
            self._timer.cancel()

    def parts(self, wanted: str | None) -> Iterator[tuple[str, bytes]]:
        """Each part's JSON, for the sensor wanted or else the one that matters most."""
        monitor, config, part = self._monitor, self._monitor.config, self._part
        yield part("site", None, 60, lambda: views.site(config))
        yield part("health", None, 1, self._fresh_health)
        yield part("self_test", None, 5, monitor.self_test)
        yield part("history", None, 2, self._history)
        sensor = wanted or self._foremost()
        yield "sensor", to_json(sensor)
        yield part("limits", sensor, 60, lambda: views.limits(config, self.sensors[sensor]))
        yield part("channels", sensor, 1, lambda: self._channels(sensor))
        yield part("traces", sensor, TICK_S, lambda: monitor.traces(sensor, TRACE_POINTS))
        yield part("live", sensor, 1, lambda: monitor.live(sensor))
        yield part("events", sensor, TICK_S, lambda: self._events(sensor))
        yield part("alarms", None, 5, monitor.list_alarms)
        # Last, and never from the cache: nothing newer is known when the frame goes out.
        yield "now", to_json({"obe": monitor.obe(), "alive": monitor.alive(), "s": time.time()})

    def _part(
        self, name: str, sensor: str | None, period_s: float, make: Callable[[], Any]
    ) -> tuple[str, bytes]:
        made, began = self._made.get((name, sensor)), time.monotonic()
        if made is None or made.good_until <= began:
            cpu_s = time.thread_time()
            json = to_json(make(), inf_nan_mode="null")
            rest_s = max(0.9 * period_s, min((time.thread_time() - cpu_s) / MAX_SHARE, RETRY_S))
            self._made = {key: each for key, each in self._made.items() if each.good_until > began}
            made = self._made[name, sensor] = _Made(json, began + rest_s)
        return name, made.json

    def _note(self, news: News) -> None:
        """This runs on the alarm path."""
        self._news[news.event_id if isinstance(news, EventDocument) else type(news)] = news
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(AFTER_NEWS_S, self._digest)

    def _digest(self) -> None:
        news, self._news, self._timer = self._news, {}, None
        for each in news.values():
            if isinstance(each, EventDocument):
                self._recent.add(each)
                self._renew("events", "history")
            elif isinstance(each, Health):
                self._renew("health", "channels")
            else:
                self._renew("alarms" if isinstance(each, Alarm) else "events", "self_test")

    def _renew(self, *names: str) -> None:
        self._made = {key: made for key, made in self._made.items() if key[0] not in names}
        self.changed.set()
        self.changed = asyncio.Event()

    async def _keep_recent(self) -> None:
        while True:
            try:
                if self._recent.lacking():
                    await self._recent.load()
                    self._renew("events", "history")
            except Exception as error:  # the present must be shown all the same
                log.warning("the dashboard cannot read past events: %s", error)
                await asyncio.sleep(RETRY_S)
            await asyncio.sleep(TICK_S)

    def _foremost(self) -> str:
        """The sensor behind the verdict, or else the first usable one that votes."""
        document = self._recent.document(self._monitor.obe().event_id)
        witness = document and document.verdict != "pending" and views.witness(document)
        if witness and witness.id in self.sensors:
            return witness.id
        usable = {sensor.id for sensor in self._health.sensors if sensor.usable}
        return min(
            self.sensors.values(), key=lambda s: (s.role != "free-field", s.id not in usable)
        ).id

    def _fresh_health(self) -> views.View:
        self._health = self._monitor.health()
        return views.health(self._health, len(self.sensors))

    def _channels(self, sensor: str) -> object:
        return next((each.channels for each in self._health.sensors if each.id == sensor), [])

    def _history(self) -> object:
        return self._recent.summaries() if self._recent.loaded else None

    def _events(self, sensor: str) -> views.View:
        """The latest event, and the one that the banner is about if that is another."""
        latest = self._recent.latest()
        fresh = self._ongoing.since(latest, sensor)
        if latest and fresh and fresh.verdict == latest.verdict:
            latest = fresh
        event_id = self._monitor.obe().event_id
        held = None if latest and latest.event_id == event_id else self._recent.document(event_id)
        return {"latest": views.event(latest, sensor, fresh), "held": views.event(held, sensor)}
