"""Keeps each sensor's sliding window current, a sensor at a time between packets."""

import asyncio
from typing import NoReturn

from obewatch.core.messages import Jma, Origin
from obewatch.core.times import now
from obewatch.engine.engine import Engine
from obewatch.engine.event.reasons import advisories
from obewatch.engine.sensor import Sensor
from obewatch.engine.window import live, measures
from obewatch.monitor.verdicts import Verdicts
from obewatch.outputs.mqtt.publisher import Publisher

PAUSE_S = 0.3  # on a backlog, seconds in between are passed over
BATCH = 10  # messages sent together


async def follow_windows(
    engine: Engine, origin: Origin, verdicts: Verdicts, publisher: Publisher | None
) -> NoReturn:
    while True:
        await asyncio.sleep(PAUSE_S)
        names = list(engine.due)
        for first in range(0, len(names), BATCH):
            windows = []
            for sensor in [engine.due.pop(name) for name in names[first : first + BATCH]]:
                if sensor.common_second() not in (sensor.intensity.end_s, None):
                    engine.refresh(sensor)
                    windows.append(live(sensor, origin, now(), with_spectra=False))
                    _advise(engine, sensor, verdicts)
                    await asyncio.sleep(0)
            if publisher and windows:
                publisher.offer(filter(None, windows))


def _advise(engine: Engine, sensor: Sensor, verdicts: Verdicts) -> None:
    settings = engine.config.advisory
    for event in engine.open_events if settings.alarm and sensor.votes else ():
        if event.id:
            jma = Jma(a0_gal=event.a0_gal.get(sensor.id))
            flags = advisories(settings, jma, measures(sensor, event.start_s, event.stop_s))
            verdicts.advise(event.id, [f"{sensor.id}: {flag}" for flag in flags])
