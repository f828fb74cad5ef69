"""The parts of the dashboard, each cached once for all who are watching."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pydantic_core import to_json

from obewatch.core.messages import Alarm, EventDocument, Health
from obewatch.criteria.voting import votes
from obewatch.monitor.dispatcher import News
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web import views
from obewatch.outputs.web.live_shares import LiveShares
from obewatch.outputs.web.open_event import OpenEvent
from obewatch.outputs.web.recent import RecentEvents

TICK_S = 0.5
TRACE_POINTS = 600
MAX_SHARE = 0.02  # of the event loop's time, for the routine updates of any one part
RETRY_S = 5

log = logging.getLogger(__name__)


class _CachedPart(NamedTuple):
    json: bytes
    good_until: float


class DashboardState:
    """This exists only while a browser is watching."""

    def __init__(self, monitor: Monitor) -> None:
        self.changed = asyncio.Event()  # replaced at each change
        self.sensors = {sensor.id: sensor for sensor in monitor.config.sensors}
        self._monitor = monitor
        self._recent = RecentEvents(monitor)
        self._health = monitor.health.report()
        self._cache: dict[tuple[str, str | None], _CachedPart] = {}
        self._news: dict[object, News] = {}
        self._open_event = OpenEvent(monitor, lambda: self._renew("events"))
        self._shares = LiveShares(monitor)
        jobs = self._keep_recent, self._open_event.run, self._shares.run
        self._tasks = [asyncio.create_task(job()) for job in jobs]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def parts(self, wanted: str | None) -> Iterator[tuple[str, bytes]]:
        """Each part's JSON, for the sensor wanted or else the one that matters most."""
        monitor, config, part = self._monitor, self._monitor.config, self._part
        yield part("site", None, 60, lambda: views.site(config))
        yield part("health", None, 1, self._fresh_health)
        yield part("shares", None, 1, self._live_shares)
        yield part("self_test", None, 5, lambda: monitor.self_tester.result)
        yield part("history", None, 2, self._recent.summaries)
        sensor = wanted or self._default_sensor()
        yield "sensor", to_json(sensor)
        yield part("limits", sensor, 60, lambda: views.limits(config, self.sensors[sensor]))
        yield part("channels", sensor, 1, lambda: self._channels(sensor))
        yield part("traces", sensor, TICK_S, lambda: monitor.windows.traces(sensor, TRACE_POINTS))
        yield part("live", sensor, 1, lambda: monitor.windows.live(sensor, with_spectra=True))
        yield part("events", sensor, TICK_S, lambda: self._events(sensor))
        yield part("alarms", None, 5, lambda: views.alarms(monitor.alarms.all()))
        # Last, and never from the cache: nothing newer is known when the frame goes out.
        yield "now", to_json({"obe": monitor.obe, "alive": monitor.alive(), "s": time.time()})

    def _part(
        self, name: str, sensor: str | None, period_s: float, make: Callable[[], Any]
    ) -> tuple[str, bytes]:
        cached, began = self._cache.get((name, sensor)), time.monotonic()
        if cached is None or cached.good_until <= began:
            cpu_s = time.thread_time()
            json = to_json(make(), inf_nan_mode="null")
            rest_s = max(0.9 * period_s, min((time.thread_time() - cpu_s) / MAX_SHARE, RETRY_S))
            self._cache = {
                key: each for key, each in self._cache.items() if each.good_until > began
            }
            cached = self._cache[name, sensor] = _CachedPart(json, began + rest_s)
        return name, cached.json

    def hear(self, news: News) -> None:
        if not self._news:
            asyncio.get_running_loop().call_soon(self._apply_news)
        self._news[news.event_id if isinstance(news, EventDocument) else type(news)] = news

    def _apply_news(self) -> None:
        news, self._news = self._news, {}
        for each in news.values():
            if isinstance(each, EventDocument):
                self._recent.add(each)
                self._renew("events", "history")
            elif isinstance(each, Health):
                self._renew("health", "channels", "shares")
            else:
                self._renew("alarms" if isinstance(each, Alarm) else "events", "self_test")

    def _renew(self, *names: str) -> None:
        self._cache = {key: cached for key, cached in self._cache.items() if key[0] not in names}
        self.changed.set()
        self.changed = asyncio.Event()

    async def _keep_recent(self) -> None:
        while True:
            try:
                if self._recent.lacking():
                    await self._recent.load()
                    self._renew("events", "history")
            except Exception as error:  # the present state must still be shown
                log.warning("the dashboard cannot read past events: %s", error)
                await asyncio.sleep(RETRY_S)
            await asyncio.sleep(TICK_S)

    def _default_sensor(self) -> str:
        """The sensor behind the verdict, or else the first usable one that votes."""
        document = self._recent.document(self._monitor.obe.event_id)
        deciding = document and document.verdict != "pending" and views.deciding_sensor(document)
        if deciding and deciding.id in self.sensors:
            return deciding.id
        usable = {sensor.id for sensor in self._health.sensors if sensor.usable}
        return min(self.sensors.values(), key=lambda s: (not votes(s.role), s.id not in usable)).id

    def _fresh_health(self) -> views.View:
        self._health = self._monitor.health.report()
        return views.health(self._health, len(self.sensors))

    def _live_shares(self) -> views.View:
        return views.live_shares(self._health, self._shares.by_sensor)

    def _channels(self, sensor: str) -> object:
        return next((each.channels for each in self._health.sensors if each.id == sensor), [])

    def _events(self, sensor: str) -> views.View:
        """The latest event, and the one that the banner is about if that is another."""
        latest = self._recent.latest()
        fresh = self._open_event.since(latest, sensor)
        if latest and fresh and fresh.verdict == latest.verdict:
            latest = fresh
        event_id = self._monitor.obe.event_id
        held = None if latest and latest.event_id == event_id else self._recent.document(event_id)
        return {"latest": views.event(latest, sensor, fresh), "held": views.event(held, sensor)}
