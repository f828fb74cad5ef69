"""A sensor's sliding window, as messages stamped with the time that the caller gives."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from obewatch.core.messages import Live, Measures, Origin, Trace, Traces
from obewatch.core.settings.obe import AnyTestName
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.rules import Test
from obewatch.engine.channel.buffer import ChannelBuffer
from obewatch.engine.channel.state import CAV, NEVER, PGA, PSA
from obewatch.engine.event.document import describe_jma, live_measures
from obewatch.engine.intensity import WINDOW_S
from obewatch.engine.sensor import Sensor


def live(sensor: Sensor, origin: Origin, time: datetime, *, with_spectra: bool) -> Live | None:
    if not (buffers := _buffers(sensor)):
        return None
    end_ns = max(buffer.summed_ns for buffer in buffers.values())
    stop_s = -(-end_ns // NS)
    return Live(
        **origin,
        time=time,
        sensor=sensor.id,
        end=to_datetime(end_ns),
        window_s=WINDOW_S,
        jma=describe_jma(sensor.intensity.a0_gal, sensor.intensity.components),
        bypassed=sensor.stands_in,
        components=measures(sensor, stop_s - WINDOW_S, stop_s, with_spectra=with_spectra),
    )


def measures(
    sensor: Sensor, start_s: int, stop_s: int, *, with_spectra: bool = False
) -> list[Measures]:
    components = []
    for name, buffer in _buffers(sensor).items():
        total, found = np.zeros(PSA + len(buffer.limits.frequency_hz)), {}
        if buffer.summed_ns > start_s * NS:
            buffer.fold(total, start_s, stop_s)
            found = live_measures(buffer.limits, total, with_spectrum=with_spectra)
        vertical = sensor.channels[name].epoch.vertical
        components.append(Measures(id=name, vertical=vertical, **found))
    return components


def ratios(sensor: Sensor, tests: Sequence[Test]) -> dict[AnyTestName, float]:
    """Each test's value over its limit, on the component that does worst. Empty without data."""
    buffers, worst = _buffers(sensor).values(), dict[AnyTestName, float]()
    stop_s = -(-max((buffer.summed_ns for buffer in buffers), default=0) // NS)
    for buffer in buffers:
        total = np.zeros(PSA + len(buffer.limits.frequency_hz))
        buffer.fold(total, stop_s - WINDOW_S, stop_s)
        for test in tests:
            value, limit, _ = buffer.limits.compare(test, total[PGA], total[CAV], total[PSA:])
            worst[test.name] = max(value / limit, worst.get(test.name, 0))
    return worst


def traces(sensor: Sensor, origin: Origin, time: datetime, points: int) -> Traces | None:
    if not (buffers := _buffers(sensor)):
        return None
    stop_s = -(-max(buffer.summed_ns for buffer in buffers.values()) // NS)
    return Traces(
        **origin,
        time=time,
        sensor=sensor.id,
        end=to_datetime(stop_s * NS),
        window_s=WINDOW_S,
        components=[_trace(name, buffer, stop_s, points) for name, buffer in buffers.items()],
    )


def _buffers(sensor: Sensor) -> dict[str, ChannelBuffer]:
    channels = sensor.channels.items()
    return {name: c.buffer for name, c in channels if c.buffer and c.summed_ns != -NEVER}


def _trace(name: str, buffer: ChannelBuffer, stop_s: int, points: int) -> Trace:
    low_g, high_g = np.full((2, points), np.nan)
    if motion := buffer.motion(stop_s - WINDOW_S, stop_s):
        samples = motion.acceleration_g
        offset = (motion.start_ns / NS - (stop_s - WINDOW_S)) * motion.rate_hz
        edges = np.rint(np.arange(points) * (WINDOW_S * motion.rate_hz / points) - offset)
        inside = (edges >= 0) & (edges < len(samples))
        if inside.any():
            low_g[inside] = np.fmin.reduceat(samples, edges[inside].astype(int))
            high_g[inside] = np.fmax.reduceat(samples, edges[inside].astype(int))
    low, high = (
        [None if g != g else g for g in each.round(6).tolist()] for each in (low_g, high_g)
    )
    return Trace(id=name, low_g=low, high_g=high)
