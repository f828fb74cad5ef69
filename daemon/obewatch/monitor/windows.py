"""Keeps each sensor's sliding window current, a sensor at a time between packets."""

import asyncio
from collections.abc import Sequence
from typing import NoReturn

from obewatch.core.clock import now
from obewatch.core.messages import Jma, Live, Origin, Traces
from obewatch.core.settings.obe import AnyTestName
from obewatch.criteria.rules import Test
from obewatch.engine import window
from obewatch.engine.engine import Engine
from obewatch.engine.event.reasons import advisories
from obewatch.engine.sensor import Sensor
from obewatch.monitor.dispatcher import Dispatcher, LiveWindows
from obewatch.monitor.event_log import EventLog

PAUSE_S = 0.5  # each round wakes to cold caches; on a backlog, the seconds in between are skipped
BATCH = 20  # sensors whose messages are sent together


class SlidingWindows:
    def __init__(
        self, origin: Origin, engine: Engine, events: EventLog, dispatcher: Dispatcher
    ) -> None:
        self._origin, self._engine = origin, engine
        self._events, self._dispatcher = events, dispatcher

    def live(self, sensor_id: str, *, with_spectra: bool) -> Live | None:
        """None before the sensor's first data."""
        return window.live(
            self._engine.shown(sensor_id), self._origin, now(), with_spectra=with_spectra
        )

    def ratios(self, sensor_id: str, tests: Sequence[Test]) -> dict[AnyTestName, float]:
        return window.ratios(self._engine.shown(sensor_id), tests)

    def traces(self, sensor_id: str, points: int) -> Traces | None:
        return window.traces(self._engine.shown(sensor_id), self._origin, now(), points)

    async def run(self) -> NoReturn:
        engine = self._engine
        while True:
            await asyncio.sleep(PAUSE_S)
            names = list(engine.due)
            for first in range(0, len(names), BATCH):
                windows = []
                for sensor in [engine.due.pop(name) for name in names[first : first + BATCH]]:
                    if sensor.common_second() not in (sensor.intensity.end_s, None):
                        engine.refresh(sensor)
                        windows.append(self.live(sensor.id, with_spectra=False))
                        self._advise(sensor)
                        await asyncio.sleep(0)
                if windows:
                    self._dispatcher.send(LiveWindows([*filter(None, windows)]))

    def _advise(self, sensor: Sensor) -> None:
        settings = self._engine.config.advisory
        for event in self._engine.open_events if settings.alarm and sensor.votes else ():
            if event.id:
                jma = Jma(a0_gal=event.a0_gal.get(sensor.id))
                measures = window.measures(sensor, event.start_s, event.stop_s)
                flags = advisories(settings, jma, measures)
                self._events.advise(event.id, [f"{sensor.id}: {flag}" for flag in flags])
