"""Keeps each sensor's sliding window current, a sensor at a time between packets."""

import asyncio
from typing import NoReturn

from obewatch.alerts.mqtt import Publisher
from obewatch.engine.engine import Engine
from obewatch.engine.reasons import advisories
from obewatch.engine.window import live
from obewatch.messages import Origin
from obewatch.service.verdicts import Verdicts

PAUSE_S = 0.05  # on a backlog, seconds in between are passed over


async def follow_windows(
    engine: Engine, origin: Origin, verdicts: Verdicts, publisher: Publisher | None
) -> NoReturn:
    settings = engine.config.advisory
    while True:
        await asyncio.sleep(PAUSE_S)
        for name in list(engine.due):
            sensor = engine.due.pop(name)
            if sensor.common_second() in (sensor.a0_end_s, None):
                continue
            engine.refresh(sensor)
            if message := live(sensor, origin, with_spectra=False):
                if publisher:
                    publisher.offer(message)
                for event in engine.open_events if settings.alarm and sensor.votes else ():
                    if event.id and name in event.a0_gal:
                        flags = advisories(settings, message.jma, message.components)
                        verdicts.advise(event.id, [f"{name}: {flag}" for flag in flags])
            await asyncio.sleep(0)
