"""Prometheus metrics, read off the daemon's state at each scrape so that packets pay nothing."""

import asyncio
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple, get_args

from prometheus_client import Histogram, Metric, generate_latest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import (
    EventDocument,
    Health,
    Jma,
    Measures,
    Obe,
    ObeStateName,
)
from obewatch.monitor.dispatcher import Delivered, News
from obewatch.monitor.monitor import Monitor
from obewatch.version import __version__

Figure = tuple[str, tuple[str, ...], float]  # a name from CATALOGUE, its label values, a value

_CHANNEL, _MEASURE = ("sensor", "channel"), ("sensor", "channel", "window")
_MEASURES = ("pga_g", "cav_std_gs", "sa_avg_g", "spectrum_ratio", "arias_ms")

# A name that ends in _total is a counter. The others are gauges.
CATALOGUE: dict[str, tuple[tuple[str, ...], str]] = {
    "obe_exceeded": ((), "1 while the OBE state is exceeded."),
    "obe_state": (("state",), "1 for the present OBE state, 0 for the others."),
    "sse_exceeded": ((), "1 from when the SSE is exceeded until its alarm is reset."),
    "blind": ((), "1 while too few deciding sensors are usable, even under a latched verdict."),
    "blind_seconds_total": ((), "Time blind, with the time spent down before this start."),
    "event_open": ((), "1 while an event is open."),
    "events": (("verdict",), "Stored events."),
    "alarm_active": (
        ("kind", "subject", "severity"),
        "1 for each active or latched alarm that is not shelved.",
    ),
    "pga_g": (_MEASURE, "Peak acceleration."),
    "cav_std_gs": (_MEASURE, "Standardized cumulative absolute velocity."),
    "sa_avg_g": (_MEASURE, "Mean 5 % pseudo-spectral acceleration from 2 to 10 Hz."),
    "spectrum_ratio": (_MEASURE, "Largest ratio of the spectrum to the RG 1.166 limit."),
    "arias_ms": (_MEASURE, "Arias intensity."),
    "jma_a0_gal": (("sensor", "window"), "JMA filtered acceleration."),
    "jma_intensity": (("sensor", "window"), "JMA instrumental intensity."),
    "sensor_usable": (("sensor", "role"), "1 if the sensor could clear an earthquake now."),
    "sensor_bypassed": (("sensor", "role"), "1 while the sensor is bypassed for maintenance."),
    "channel_fault": ((*_CHANNEL, "fault"), "1 for each fault that a channel has now."),
    "data_age_seconds": (_CHANNEL, "Our clock less the time of the newest sample."),
    "baseline_g": (_CHANNEL, "The channel's resting level."),
    "gaps_total": (_CHANNEL, "Gaps, whether or not they were filled later."),
    "overlaps_total": (_CHANNEL, "Packets that differed from samples already held."),
    "duplicates_total": (_CHANNEL, "Packets that repeated samples already held."),
    "records_total": (("source", "outcome"), "Records received."),
    "source_connected": (("source",), "1 while the SeedLink connection is up."),
    "source_connections_total": (("source",), "SeedLink connections made."),
    "mqtt_connected": ((), "1 while the broker connection is up."),
    "mqtt_connections_total": ((), "Broker connections made."),
    "outbox_messages": (("route",), "Messages and jobs that are waiting."),
    "outbox_dropped_total": (("route",), "Minor messages dropped from a full outbox."),
    "storage_ok": ((), "0 while the data folder cannot be written, or is nearly full."),
    "self_test_passed": ((), "1 if the last self-test passed."),
    "self_test_timestamp_seconds": ((), "When the last self-test ran."),
    "build_info": (("version",), "Always 1."),
}
LATENCY = "packet_to_publish_seconds"
LATENCY_HELP = "From a packet that changes the OBE state to the broker's acknowledgement of it."


class _Exposition(NamedTuple):
    """What prometheus-client renders."""

    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


class Metrics:
    def __init__(self, monitor: Monitor) -> None:
        buckets = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10)
        self._latency = Histogram(LATENCY, LATENCY_HELP, buckets=buckets, registry=None)
        self._monitor = monitor
        self._timed: tuple[Obe, float] | None = None  # a state, and when its packet arrived

    def hear(self, news: News) -> None:
        if isinstance(news, Obe) and (arrived_s := self._monitor.intake.arrived_s) is not None:
            self._timed = news, arrived_s
        elif isinstance(news, Delivered) and self._timed and self._timed[0] is news.message:
            self._latency.observe(time.perf_counter() - self._timed[1])
            self._timed = None

    async def render(self) -> bytes:
        monitor, figures = self._monitor, list[Figure]()
        for sensor_id in monitor.engine.sensors:
            if live := monitor.windows.live(sensor_id, with_spectra=False):
                figures += _measures(sensor_id, "live", live.jma, live.components)
            await asyncio.sleep(0)  # a packet that is waiting goes first
        event = await monitor.documents.open_event() or monitor.documents.latest
        figures += [*_state_figures(monitor), *_traffic_figures(monitor)]
        # These come from messages that no longer change, so the thread can work them out.
        later = chain(_event_figures(event), _health_figures(monitor.health.report()))
        return await asyncio.to_thread(self._text, chain(figures, later))

    def _text(self, figures: Iterable[Figure]) -> bytes:
        origin = self._monitor.origin
        # A drill's metrics have other names, so that they can fire no real rule.
        prefix = "obewatch_drill_" if origin["drill"] else "obewatch_"
        site = {"site": origin["site"]}
        families = {}
        for name, (_, text) in CATALOGUE.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(prefix + name.removesuffix("_total"), text, kind)
        for name, values, value in figures:
            labels = dict(zip(CATALOGUE[name][0], values, strict=True))
            families[name].add_sample(prefix + name, site | labels, value)
        latency = Metric(prefix + LATENCY, LATENCY_HELP, "histogram")
        for family in self._latency.collect():
            for sample in family.samples:
                if not sample.name.endswith("_created"):
                    latency.add_sample(prefix + sample.name, site | sample.labels, sample.value)
        return generate_latest(_Exposition([*families.values(), latency]))


def _state_figures(monitor: Monitor) -> Iterator[Figure]:
    obe = monitor.obe
    yield "build_info", (__version__,), 1
    yield "obe_exceeded", (), obe.state == "exceeded"
    yield from (("obe_state", (state,), obe.state == state) for state in get_args(ObeStateName))
    yield "sse_exceeded", (), bool(monitor.alarms.active(AlarmKind.SSE_EXCEEDED))
    yield "blind", (), obe.blind
    yield "blind_seconds_total", (), monitor.health.blind_s
    yield "storage_ok", (), not monitor.alarms.active(AlarmKind.STORAGE)
    verdicts = [event.verdict for event in monitor.events.summaries() if not event.merged]
    for verdict in ("exceeded", "not_exceeded", "indeterminate"):
        yield "events", (verdict,), verdicts.count(verdict)
    for alarm in monitor.alarms.all():
        if alarm.active and alarm.state != "shelved":
            yield "alarm_active", (alarm.kind, alarm.subject or "", alarm.severity), 1
    if self_test := monitor.self_tester.result:
        yield "self_test_passed", (), self_test.passed
        yield "self_test_timestamp_seconds", (), self_test.time.timestamp()


def _traffic_figures(monitor: Monitor) -> Iterator[Figure]:
    for client in monitor.intake.clients:
        source = (client.source.name,)
        yield "source_connected", source, client.connected
        yield "source_connections_total", source, client.connections
        for outcome in ("accepted", "corrupt", "not_waveform", "unknown_channel"):
            count = monitor.intake.counts[client.source.name, outcome]
            count += client.corrupt_frames if outcome == "corrupt" else 0
            yield "records_total", (*source, outcome), count
    for sensor in monitor.engine.sensors.values():
        for name, channel in sensor.channels.items():
            for kind in ("gaps", "overlaps", "duplicates"):
                yield f"{kind}_total", (sensor.id, name), channel.counts[kind]
    if broker := monitor.health.links.get((AlarmKind.BROKER_DOWN, None)):
        yield "mqtt_connected", (), broker.connected
        yield "mqtt_connections_total", (), broker.connections
    for route, depth in monitor.stores.outbox.depths().items():
        yield "outbox_messages", (route,), depth
        yield "outbox_dropped_total", (route,), monitor.stores.outbox.dropped[route]


def _event_figures(event: EventDocument | None) -> Iterator[Figure]:
    yield "event_open", (), bool(event and event.open)
    for result in event.sensors if event else ():
        yield from _measures(result.id, "event", result.jma, result.components)


def _health_figures(health: Health) -> Iterator[Figure]:
    for sensor in health.sensors:
        yield "sensor_usable", (sensor.id, sensor.role), sensor.usable
        yield "sensor_bypassed", (sensor.id, sensor.role), bool(sensor.bypass)
        for channel in sensor.channels:
            ids = sensor.id, channel.id
            yield from (("channel_fault", (*ids, fault), 1) for fault in channel.faults)
            if channel.data_age_s is not None:
                yield "data_age_seconds", ids, channel.data_age_s
            if channel.baseline_g is not None:
                yield "baseline_g", ids, channel.baseline_g


def _measures(sensor: str, window: str, jma: Jma, parts: Sequence[Measures]) -> Iterator[Figure]:
    for name, value in (("jma_a0_gal", jma.a0_gal), ("jma_intensity", jma.intensity)):
        if value is not None:
            yield name, (sensor, window), value
    for part in parts:
        for name in _MEASURES:
            if (value := getattr(part, name)) is not None:
                yield name, (sensor, part.id, window), value
