"""Every sensor's share of its limits over the sliding window, kept current a sensor at a time."""

import asyncio
import logging
import time
from typing import NoReturn

from obewatch.criteria.rules import FALLBACK, RULES
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web import views
from obewatch.outputs.web.open_event import LEAST_REST_S, MOST_REST_S, REST_PER_WORK

log = logging.getLogger(__name__)


class LiveShares:
    def __init__(self, monitor: Monitor) -> None:
        self.by_sensor: dict[str, views.Shares] = {}
        self._monitor = monitor

    async def run(self) -> NoReturn:
        config = self._monitor.config
        while True:
            work_s = 0.0
            try:
                for sensor in config.sensors:
                    began_s = time.thread_time()
                    rule = FALLBACK if config.falls_back_on(sensor) else RULES[config.obe.rule]
                    ratios = self._monitor.windows.ratios(sensor.id, rule.tests)
                    self.by_sensor[sensor.id] = views.shares(rule, ratios)
                    work_s += time.thread_time() - began_s
                    await asyncio.sleep(0)  # a packet that is waiting goes first
            except Exception:  # the verdict must still be shown, and no old value
                log.exception("the dashboard cannot follow the sliding windows")
                self.by_sensor.clear()
            await asyncio.sleep(min(max(work_s * REST_PER_WORK, LEAST_REST_S), MOST_REST_S))
