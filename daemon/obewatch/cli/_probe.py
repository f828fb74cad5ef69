"""`check-config --probe`: connects once to each source and the broker, and prints the results."""

import asyncio
import json
import math
import sys
from collections.abc import Awaitable, Iterator, Mapping
from typing import TypeVar

import aiomqtt

from obewatch.cli._background import background_warning, backgrounds_g
from obewatch.core.calibration import Calibration, epoch_at
from obewatch.core.messages import Origin
from obewatch.core.packet import sensor_of
from obewatch.core.settings.connections import Mqtt, Source
from obewatch.core.settings.site import Config
from obewatch.inputs.seedlink.probe import LONG_RECORD_WAIT_S, RECORD_MARGIN, Probe, probe
from obewatch.outputs.mqtt.connection import connect
from obewatch.outputs.mqtt.publisher import topic_prefix

Line = tuple[str, str | None]  # a finding, and the problem with it if there is one
_T = TypeVar("_T")

_SLOW_S = 12.0


async def saying_if_slow(probing: Awaitable[_T]) -> _T:
    """Tell the user why nothing seems to happen."""
    note = "Still listening, as a recorder can take over a minute to fill a record...\n"
    timer = asyncio.get_running_loop().call_later(_SLOW_S, sys.stderr.write, note)
    try:
        return await probing
    finally:
        timer.cancel()


def probe_site(config: Config, calibration: Mapping[str, Calibration]) -> bool:
    lines = asyncio.run(saying_if_slow(_probe_all(config, calibration)))
    print()
    for found, problem in lines:
        print(f"{found}  PROBLEM: {problem}" if problem else found)
    return not any(problem for _, problem in lines)


async def _probe_all(config: Config, calibration: Mapping[str, Calibration]) -> list[Line]:
    broker = asyncio.ensure_future(_broker(config, config.mqtt)) if config.mqtt else None
    probes = (_probe(source, config, calibration) for source in config.sources)
    lines: list[Line] = []
    for source, found in zip(config.sources, await asyncio.gather(*probes), strict=True):
        protocol = f": SeedLink {found.protocol}" if found.protocol else ""
        lines.append((f"source {source.name} at {source.address}{protocol}", found.error))
        if found.protocol:
            lines += _channels(found, config, calibration)
            silence = f"no data in {found.listened_s:.0f} s"
            lines += [(f"  {name}", found.reasons.get(name, silence)) for name in found.silent]
            lines += _record_length(found, source, config)
    return [*lines, await broker] if broker else lines


async def _probe(source: Source, config: Config, calibration: Mapping[str, Calibration]) -> Probe:
    sensor_ids, stale_after_s = (
        [s.id for s in config.sensors_on(source)],
        config.health.stale_after_s,
    )
    return await probe(
        source,
        sensor_ids,
        min(stale_after_s, 10),
        longest_wait_s=max(stale_after_s, LONG_RECORD_WAIT_S),
        channels=[name for sensor in sensor_ids for name in calibration[sensor]],
    )


def _record_length(found: Probe, source: Source, config: Config) -> Iterator[Line]:
    """Name each setting that is too short for the time between two records."""
    limits = {"stale_after_s": (config.health.stale_after_s, "[health]")}
    if not found.answers_keepalives:
        limits["timeout_s"] = source.timeout_s, "this source, which answers no keepalive"
    finding = f"  records are up to {found.record_s:.1f} s long"
    for setting, (limit_s, place) in limits.items():
        advice = f"shorten them at the recorder, or set {setting} = {found.allow_s} in {place}"
        if found.record_s > limit_s:
            yield finding, f"that is over {setting}; {advice}"
        elif found.record_s * RECORD_MARGIN > limit_s:
            yield f"{finding}, and may pass {setting} when it is quieter; {advice}", None


def _channels(
    found: Probe, config: Config, calibration: Mapping[str, Calibration]
) -> Iterator[Line]:
    verticals: dict[str, list[bool]] = {}
    levels_g = {
        sensor.id: backgrounds_g(found, calibration[sensor.id]) for sensor in config.sensors
    }
    for name, reading in found.channels.items():
        epoch = epoch_at(calibration[sensor_of(name)].get(name, ()), reading.start_ns)
        level = f"{reading.mean_counts * epoch.g_per_count:+.4f} g" if epoch else "?"
        verticals.setdefault(sensor_of(name), []).append(bool(epoch and epoch.vertical))
        problem = None
        if epoch is None:
            problem = "it has no calibration for this date"
        elif reading.rate_hz < 39.9:
            problem = "the daemon refuses rates under 40 samples a second"
        elif epoch.rate_hz and abs(reading.rate_hz / epoch.rate_hz - 1) > 1e-3:
            problem = f"its calibration says {epoch.rate_hz:g} samples a second"
        elif abs(reading.mean_counts * epoch.g_per_count) > 1.2:
            problem = "no sensor rests above 1 g; check the calibration"
        figures = f"{reading.rate_hz:>5g} sps  rests at {level:>9}  data age {reading.age_s:.1f} s"
        figures += f"  records of {reading.record_s:.1f} s"
        if (level_g := levels_g[sensor_of(name)].get(name)) is not None:
            figures += f"  background {level_g:.5f} g"
        late = not -config.health.future_after_s <= reading.age_s <= config.health.late_after_s
        yield f"  {name:<18}{figures}{'  (would alarm)' * late}", problem
    for sensor, each in verticals.items():
        if len(each) < 3:
            reason = f"; {found.reasons[sensor]}" if sensor in found.reasons else ""
            yield f"  {sensor}", f"only {len(each)} of 3 components sent data{reason}"
        elif not any(each):
            yield f"  {sensor}", "no component is known to be the vertical; set vertical"
    for settings in config.sensors:
        highest_g = config.obe.highest_trigger_g if config.may_decide(settings) else math.inf
        trigger_g = settings.trigger_g or config.events.trigger_g
        if warning := background_warning(levels_g[settings.id], trigger_g, highest_g):
            yield f"  {settings.id}  WARNING: {warning}", None


async def _broker(config: Config, settings: Mqtt) -> Line:
    """Connect under a random client id, so that the broker keeps a running daemon connected."""
    place = f"broker at {settings.host}:{settings.port}"
    origin = Origin(site=config.site.name, instance=config.site.instance, drill=False)
    topic, body = topic_prefix(origin) + "probe", json.dumps({"schema": 1, **origin})
    settings = settings.beside_the_daemon()
    try:
        async with connect(settings) as link, asyncio.timeout(settings.keepalive_s):
            refusal = await link.deliver(topic, body)
    except (aiomqtt.MqttError, TimeoutError) as error:
        return place, str(error) or "it does not answer"
    return f"{place}: connected", refusal and f"it refuses {topic} ({refusal}); check its ACL"
