"""`check-config --probe`: connects once to each source and the broker, and prints the results."""

import asyncio
import json
from collections.abc import Iterator, Mapping

import aiomqtt

from obewatch.core.calibration import Calibration, epoch_at
from obewatch.core.messages import Origin
from obewatch.core.packet import sensor_of
from obewatch.core.settings.connections import Mqtt
from obewatch.core.settings.site import Config
from obewatch.inputs.seedlink.probe import Probe, probe
from obewatch.outputs.mqtt.connection import connect
from obewatch.outputs.mqtt.publisher import topic_prefix

Line = tuple[str, str | None]  # a finding, and the problem with it if there is one


def probe_site(config: Config, calibration: Mapping[str, Calibration]) -> bool:
    lines = asyncio.run(_probe_all(config, calibration))
    print()
    for found, problem in lines:
        print(f"{found}  PROBLEM: {problem}" if problem else found)
    return not any(problem for _, problem in lines)


async def _probe_all(config: Config, calibration: Mapping[str, Calibration]) -> list[Line]:
    wait_s = min(config.health.stale_after_s, 30)
    broker = asyncio.ensure_future(_broker(config, config.mqtt)) if config.mqtt else None
    probes = (probe(s, [each.id for each in config.sensors_on(s)], wait_s) for s in config.sources)
    lines: list[Line] = []
    for source, found in zip(config.sources, await asyncio.gather(*probes), strict=True):
        protocol = f": SeedLink {found.protocol}" if found.protocol else ""
        lines.append((f"source {source.name} at {source.address}{protocol}", found.error))
        if found.protocol:
            lines += _channels(found, config, calibration)
            lines += [(f"  {name}", f"no data in {wait_s:g} s") for name in found.silent]
    return [*lines, await broker] if broker else lines


def _channels(
    found: Probe, config: Config, calibration: Mapping[str, Calibration]
) -> Iterator[Line]:
    verticals: dict[str, list[bool]] = {}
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
        late = not -config.health.future_after_s <= reading.age_s <= config.health.late_after_s
        yield f"  {name:<18}{figures}{'  (would alarm)' * late}", problem
    for sensor, each in verticals.items():
        if len(each) < 3:
            yield f"  {sensor}", f"only {len(each)} of 3 components sent data"
        elif not any(each):
            yield f"  {sensor}", "no component is known to be the vertical; set vertical"


async def _broker(config: Config, settings: Mqtt) -> Line:
    """Connect under a random client id, so that the broker keeps a running daemon connected."""
    place = f"broker at {settings.host}:{settings.port}"
    origin = Origin(site=config.site.name, instance=config.site.instance, drill=False)
    topic, body = topic_prefix(origin) + "probe", json.dumps({"schema": 1, **origin})
    try:
        async with connect(settings) as link, asyncio.timeout(settings.keepalive_s):
            refusal = await link.deliver(topic, body)
    except (aiomqtt.MqttError, TimeoutError) as error:
        return place, str(error) or "it does not answer"
    return f"{place}: connected", refusal and f"it refuses {topic} ({refusal}); check its ACL"
