"""Connects to a server briefly, to list its channels or to check that sensors are sending."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.connections import Source
from obewatch.core.text import cause_of
from obewatch.core.units import NS
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, claimed_channel, decode
from obewatch.inputs.seedlink.info import read_channels
from obewatch.inputs.seedlink.link import Link, connect
from obewatch.inputs.seedlink.protocol import Corrupt, Info, Line, LinkError, ParserEvent, Record
from obewatch.inputs.seedlink.refusals import Refusals
from obewatch.inputs.seedlink.subscribe import Subscriber, describe_refusals

LONG_RECORD_WAIT_S = 90.0  # a 4096-byte record holds up to 66 s at 100 samples a second
RECORD_MARGIN = 1.5  # a compressed record grows longer as the ground grows quieter

_COMPONENTS = 3
_LINGER_S = 0.5  # listen this much longer, as a server may send old records before its newest
_BACKGROUND_S = 3  # of samples, to measure the background from
_RECENT_S = 30


@dataclass(frozen=True)
class ChannelProbe:
    """What a channel's newest record showed."""

    rate_hz: float
    mean_counts: float
    start_ns: int  # picks the calibration's epoch
    age_s: float  # from its last sample to its arrival; negative if it is dated in the future
    record_s: float  # the length of the longest record, not only of the newest
    recent_counts: NDArray[np.float64]  # the last samples, of that record and those before it


@dataclass
class Probe:
    """What a probe found. It may have both channels and an error, if one station was refused."""

    protocol: int | None = None  # None if no SeedLink server answered
    channels: dict[str, ChannelProbe] = field(default_factory=dict)  # in order of their ids
    silent: list[str] = field(default_factory=list)  # the sensors that gave no samples
    reasons: dict[str, str] = field(default_factory=dict)  # why a sensor lacks some, where known
    error: str | None = None
    listened_s: float = 0.0
    answers_keepalives: bool = False

    @property
    def record_s(self) -> float:
        """The length of the longest record."""
        return max((channel.record_s for channel in self.channels.values()), default=0.0)

    @property
    def allow_s(self) -> int:
        """How long a channel should be allowed to go without a record."""
        return 5 * math.ceil(self.record_s * RECORD_MARGIN / 5)


class _HeardEnough(Exception):
    pass


async def probe(
    source: Source,
    sensor_ids: Sequence[str],
    wait_s: float = 10.0,
    *,
    longest_wait_s: float = 0.0,
    channels: Iterable[str] = (),
) -> Probe:
    """Connect once, and listen until each sensor has sent three channels or `wait_s` is over.

    A channel that may only be slow to fill a record is awaited for up to `longest_wait_s`.
    """
    found, refusals = Probe(), Refusals(sensor_ids)
    subscriber, failure = Subscriber(source, sensor_ids, channels), None
    try:
        async with subscriber.connect() as link:
            refusals.by_server, refusals.login_error = subscriber.refused, link.login_error
            await _Listener(link, sensor_ids, found, refusals).listen(wait_s, longest_wait_s)
    except LinkError as error:
        found.error = failure = str(error)
    if link_made := subscriber.link:
        found.protocol, refusals.by_server = link_made.version, subscriber.refused
        found.error = link_made.login_error or describe_refusals(subscriber.refused) or found.error
    found.channels = dict(sorted(found.channels.items()))
    heard = Counter(map(sensor_of, found.channels))
    found.silent = [sensor for sensor in sensor_ids if not heard[sensor]]
    reasons = {s: why for s, why in refusals.by_sensor().items() if heard[s] < _COMPONENTS}
    found.reasons = dict.fromkeys(found.silent, failure) | reasons if failure else reasons
    return found


class _Listener:
    """Fills a `Probe` from a link's events."""

    def __init__(
        self, link: Link, sensor_ids: Sequence[str], into: Probe, refusals: Refusals
    ) -> None:
        self._link, self._found, self._refusals = link, into, refusals
        self._missing = dict.fromkeys(sensor_ids, _COMPONENTS)
        self._offered: list[str] = []
        self._asked_for_list = self._began_with_error = False
        self._began = self._last_new_at = time.monotonic()

    async def listen(self, wait_s: float, longest_wait_s: float) -> None:
        def check() -> None:
            now = time.monotonic()
            self._found.listened_s = listened_s = now - self._began
            if listened_s >= max(wait_s, longest_wait_s):
                raise _HeardEnough
            heard = self._found.channels.values()
            brief = any(len(each.recent_counts) < _BACKGROUND_S * each.rate_hz for each in heard)
            linger_s = _BACKGROUND_S if brief else _LINGER_S
            if not self._awaited(listened_s >= wait_s) and now - self._last_new_at >= linger_s:
                raise _HeardEnough

        # The wait has its own end, and a recorder that ignores keepalives must not cut it short.
        with suppress(_HeardEnough):
            await self._link.stream(self._handle, check, math.inf)

    def _awaited(self, overdue: bool) -> set[str]:
        """The sensors from which more may still come."""
        awaited = {sensor for sensor, missing in self._missing.items() if missing > 0}
        by_server = self._refusals.by_server.keys()
        # A recorder with no STATION command refuses it, and sends its data all the same.
        if (self._found.channels or overdue) and not self._link.uni_station:
            awaited -= by_server
        if overdue:
            awaited -= self._refusals.by_sensor().keys() - by_server
            if self._offered:
                awaited &= {sensor_of(c) for c in self._offered if c not in self._found.channels}
            elif awaited and self._found.answers_keepalives and not self._asked_for_list:
                self._asked_for_list = True
                self._link.send("INFO STREAMS")
        return awaited

    def _handle(self, event: ParserEvent) -> None:
        if isinstance(event, Record):
            try:
                self._take(decode(event.payload))
            except CorruptRecord as error:
                reason = f"a corrupt record ({cause_of(error)})"
                self._refusals.note_record(claimed_channel(event.payload), reason)
            except NotWaveform:
                self._refusals.note_empty_record(claimed_channel(event.payload))
        elif isinstance(event, Corrupt):
            self._refusals.note_record(None, event.reason)
        elif isinstance(event, Line) and event.text != "ERROR" and not self._asked_for_list:
            raise LinkError(f"the server said {event.text[:120]}")
        else:
            # END has no reply but a refusal, and it was sent before the first keepalive.
            if not self._found.answers_keepalives:
                self._began_with_error = isinstance(event, Line) and not self._found.channels
            elif self._began_with_error:
                self._began_with_error = False
                if isinstance(event, Info):
                    self._refusals.note_end_refused("ERROR")
            self._found.answers_keepalives = True
            if isinstance(event, Info) and self._asked_for_list and not self._offered:
                with suppress(LinkError):
                    self._offered = read_channels(event.document, self._link.version)

    def _take(self, packet: Packet) -> None:
        name, channels = packet.channel, self._found.channels
        if (sensor := sensor_of(name)) not in self._missing:
            self._refusals.note_record(name, f"{name}, which was not asked for")
            return
        self._refusals.note_used(name)
        record_s, counts = len(packet.counts) / packet.rate_hz, packet.counts.astype(float)
        if (known := channels.get(name)) is None:
            self._missing[sensor] -= 1
            self._last_new_at = time.monotonic()
        elif packet.start_ns < known.start_ns:
            return
        else:
            record_s = max(record_s, known.record_s)
            counts = np.concatenate([known.recent_counts, counts])
        age_s = (time.time_ns() - packet.end_ns) / NS
        mean = float(packet.counts.mean(dtype=float))
        recent = counts[-math.ceil(_RECENT_S * packet.rate_hz) :]
        channels[name] = ChannelProbe(
            packet.rate_hz, mean, packet.start_ns, age_s, record_s, recent
        )


async def offered_channels(source: Source) -> list[str] | None:
    """The channels that a server lists, or None if it lists none. Raises LinkError."""
    async with connect(source) as link:
        try:
            return read_channels(await link.info("STREAMS"), link.version) or None
        except LinkError:
            return None
