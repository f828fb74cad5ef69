"""Prometheus metrics, read off the daemon's state at each scrape so that packets pay nothing."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import Histogram, Metric, generate_latest

from obewatch.core.messages import (
    Alarm,
    EventDocument,
    Health,
    Jma,
    Live,
    Measures,
    Obe,
    ObeStateName,
    SelfTest,
)
from obewatch.version import __version__

Figure = tuple[str, tuple[str, ...], float]  # a name from CATALOGUE, its label values, a value

_CHANNEL, _MEASURE = ("sensor", "channel"), ("sensor", "channel", "window")
_MEASURES = ("pga_g", "cav_std_gs", "sa_avg_g", "spectrum_ratio", "arias_ms")

# A name that ends in _total is a counter. The others are gauges.
CATALOGUE: dict[str, tuple[tuple[str, ...], str]] = {
    "obe_exceeded": ((), "1 while the OBE state is exceeded."),
    "obe_state": (("state",), "1 for the present OBE state, 0 for the others."),
    "blind": ((), "1 while too few free-field sensors are usable, even under a latched verdict."),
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


class Latency:
    def __init__(self) -> None:
        buckets = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10)
        self.histogram = Histogram(LATENCY, LATENCY_HELP, buckets=buckets, registry=None)
        self._last: tuple[Obe, float] | None = None

    def caused(self, obe: Obe, arrived_s: float) -> None:
        self._last = obe, arrived_s

    def published(self, obe: Obe) -> None:
        if self._last and self._last[0] is obe:
            self.histogram.observe(time.perf_counter() - self._last[1])
            self._last = None


@dataclass(frozen=True)
class Scrape:
    obe: Obe
    event: EventDocument | None  # the open one, or else the last
    windows: Sequence[Live]
    health: Health
    alarms: Sequence[Alarm]
    self_test: SelfTest | None
    figures: Sequence[Figure]
    latency: Latency

    def collect(self) -> Iterator[Metric]:
        # Under other names, a drill can fire no real rule.
        prefix, site = "obewatch_drill_" if self.obe.drill else "obewatch_", {"site": self.obe.site}
        families = {
            name: Metric(prefix + name.removesuffix("_total"), text, _kind(name))
            for name, (_, text) in CATALOGUE.items()
        }
        for name, values, value in _figures(self):
            labels = dict(zip(CATALOGUE[name][0], values, strict=True))
            families[name].add_sample(prefix + name, site | labels, value)
        yield from families.values()

        latency = Metric(prefix + LATENCY, LATENCY_HELP, "histogram")
        for family in self.latency.histogram.collect():
            for sample in family.samples:
                if not sample.name.endswith("_created"):
                    latency.add_sample(prefix + sample.name, site | sample.labels, sample.value)
        yield latency


def render(reading: Scrape) -> bytes:
    return generate_latest(reading)


def _kind(name: str) -> str:
    return "counter" if name.endswith("_total") else "gauge"


def _figures(reading: Scrape) -> Iterator[Figure]:
    obe, event = reading.obe, reading.event
    yield from reading.figures
    yield "build_info", (__version__,), 1
    yield "obe_exceeded", (), obe.state == "exceeded"
    yield from (("obe_state", (state,), obe.state == state) for state in get_args(ObeStateName))
    yield "blind", (), obe.blind
    yield "event_open", (), bool(event and event.open)
    for alarm in reading.alarms:
        if alarm.active and alarm.state != "shelved":
            yield "alarm_active", (alarm.kind, alarm.subject or "", alarm.severity), 1
    if reading.self_test:
        yield "self_test_passed", (), reading.self_test.passed
        yield "self_test_timestamp_seconds", (), reading.self_test.time.timestamp()
    for live in reading.windows:
        yield from _measures(live.sensor, "live", live.jma, live.components)
    for result in event.sensors if event else ():
        yield from _measures(result.id, "event", result.jma, result.components)
    for sensor in reading.health.sensors:
        yield "sensor_usable", (sensor.id, sensor.role), sensor.usable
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
