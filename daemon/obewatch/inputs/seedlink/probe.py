"""Connects to a server briefly, to list its channels or to check that sensors are sending."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from obewatch.core.packet import sensor_of
from obewatch.core.settings.connections import Source
from obewatch.core.units import NS
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, decode
from obewatch.inputs.seedlink.info import read_channels
from obewatch.inputs.seedlink.link import Link, connect
from obewatch.inputs.seedlink.protocol import Line, LinkError, ParserEvent, Record
from obewatch.inputs.seedlink.subscribe import describe_refusals, subscribe

_COMPONENTS = 3
_LINGER_S = 0.5  # listen this much longer, as a server may send old records before its newest


@dataclass(frozen=True)
class ChannelProbe:
    """What a channel's newest record showed."""

    rate_hz: float
    mean_counts: float
    start_ns: int  # picks the calibration's epoch
    age_s: float  # from its last sample to its arrival; negative if it is dated in the future


@dataclass
class Probe:
    """What a probe found. It may have both channels and an error, if one station was refused."""

    protocol: int | None = None  # None if no SeedLink server answered
    channels: dict[str, ChannelProbe] = field(default_factory=dict)  # in order of their ids
    silent: list[str] = field(default_factory=list)  # the sensors that sent nothing
    error: str | None = None


async def probe(source: Source, sensor_ids: Sequence[str], wait_s: float = 10.0) -> Probe:
    """Connect once, and listen until each sensor has sent three channels or `wait_s` is over."""
    found = Probe()
    try:
        async with connect(source) as link:
            found.protocol = link.version
            refused = await subscribe(link, sensor_ids, {})
            found.error = describe_refusals(link, refused)
            await _listen(link, set(sensor_ids) - refused.keys(), wait_s, found.channels)
    except LinkError as error:
        found.error = found.error or str(error)
    found.channels = dict(sorted(found.channels.items()))
    heard = set(map(sensor_of, found.channels))
    found.silent = [sensor for sensor in sensor_ids if sensor not in heard]
    return found


async def _listen(
    link: Link, wanted: set[str], wait_s: float, into: dict[str, ChannelProbe]
) -> None:
    missing = Counter(dict.fromkeys(wanted, _COMPONENTS))
    deadline = asyncio.timeout(wait_s)

    def handle(event: ParserEvent) -> None:
        if isinstance(event, Line) and event.text != "ERROR":
            raise LinkError(f"the server said {event.text[:120]}")
        if not isinstance(event, Record):
            return
        try:
            packet = decode(event.payload)
        except (CorruptRecord, NotWaveform):
            return
        if (sensor := sensor_of(packet.channel)) not in wanted:
            return
        if (known := into.get(packet.channel)) is None:
            missing[sensor] -= 1
            if max(missing.values()) <= 0 and not deadline.expired():
                deadline.reschedule(asyncio.get_running_loop().time() + _LINGER_S)
        elif packet.start_ns < known.start_ns:
            return
        age_s = (time.time_ns() - packet.end_ns) / NS
        mean = float(packet.counts.mean(dtype=float))
        into[packet.channel] = ChannelProbe(packet.rate_hz, mean, packet.start_ns, age_s)

    with suppress(TimeoutError):
        async with deadline:
            await link.stream(handle)


async def offered_channels(source: Source) -> list[str] | None:
    """The channels that a server lists, or None if it lists none. Raises LinkError."""
    async with connect(source) as link:
        try:
            return read_channels(await link.info("STREAMS"), link.version) or None
        except LinkError:
            return None
