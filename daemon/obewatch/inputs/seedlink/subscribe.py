"""Subscribes to sensors with STATION, SELECT and DATA, in the forms that the server takes."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from obewatch.core.packet import sensor_of
from obewatch.core.settings.connections import Source
from obewatch.core.text import listed
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.inputs.seedlink.link import Link, connect
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES, LinkError

_USUAL_COMPONENTS = "ENZ123"
_HANG_UPS_ON_STATION = 2  # one alone may be the network's doing


class StreamStart(NamedTuple):
    """Where a station's stream should start. With neither field, it starts with live data."""

    sequence: int | None = None
    time_ns: int | None = None


class _HungUpOnStation(LinkError):
    """The server closed the connection when it was sent its first STATION command."""


def station_of(identifier: str) -> str:
    """The channel `CI.CCC..HNE` and the sensor `CI.CCC..HN` are at the station `CI_CCC`."""
    return "_".join(identifier.split(".")[:2])


class Subscriber:
    """Connects, and asks for `sensor_ids`. `channels` are those that they may have, if known."""

    def __init__(
        self, source: Source, sensor_ids: Iterable[str], channels: Iterable[str] = ()
    ) -> None:
        self.refused: dict[str, str] = {}  # the server's reply, by sensor, on the last connection
        self.link: Link | None = None  # the last one on which a server said hello
        self._source = source
        self._sensor_ids = list(dict.fromkeys(sensor_ids))
        self._stations: dict[str, list[str]] = {}
        for sensor in self._sensor_ids:
            self._stations.setdefault(station_of(sensor), []).append(sensor)
        self._components: dict[str, str] = {}
        for channel in channels:
            sensor = sensor_of(channel)
            self._components[sensor] = self._components.get(sensor, "") + channel[-1]

    @asynccontextmanager
    async def connect(
        self, starts_for: Callable[[Link], Mapping[str, StreamStart]] = lambda _: {}
    ) -> AsyncIterator[Link]:
        """A link that is ready to `stream`. Raises LinkError, also if every sensor is refused."""
        self.refused, starts = {}, None
        for hang_ups in range(_HANG_UPS_ON_STATION + 1):
            async with connect(self._source) as link:
                if self.link:  # do not wait again for replies that this server never gives
                    link.unanswered = self.link.unanswered
                self.link = link
                starts = starts_for(link) if starts is None else starts
                try:
                    await self._subscribe(link, starts, hang_ups < _HANG_UPS_ON_STATION)
                except _HungUpOnStation:
                    continue
                yield link
                return

    async def _subscribe(
        self, link: Link, starts: Mapping[str, StreamStart], name_stations: bool
    ) -> None:
        if not self._stations:
            raise LinkError("no sensor uses this source")  # a bare END would ask for every station
        accepted = False
        for station, sensors in self._stations.items() if name_stations else ():
            if link.streaming:
                refusal: str | None = "it sends only the first station that it is asked for"
            elif not (refusal := await self._name_station(link, station)):
                refusal = await self._ask_for_data(link, sensors, starts.get(station))
            if refusal:
                self.refused |= dict.fromkeys(sensors, refusal)
            accepted |= not refusal
        if link.version == 4:  # it has no uni-station mode, and sends nothing that it has refused
            accepted = len(self.refused) < len(self._sensor_ids)
        elif not accepted and not link.is_ringserver_or_replay:
            link.uni_station = True  # a recorder may have one station, and no STATION command
            start = starts.get(next(iter(self._stations))) if len(self._stations) == 1 else None
            refusal = await self._ask_for_data(link, self._sensor_ids, start)
            if refusal:
                self.refused = dict.fromkeys(self._sensor_ids, refusal) | self.refused
            accepted = not refusal
        if not accepted:
            raise LinkError(link.login_error or describe_refusals(self.refused))

    async def _name_station(self, link: Link, station: str) -> str | None:
        network, code = station.split("_")
        name = station if link.version == 4 else f"{code} {network}"
        try:
            return await link.request(f"STATION {name}")
        except LinkError as error:
            if len(self._stations) == 1 and link.version == 3 and not link.is_ringserver_or_replay:
                raise _HungUpOnStation from error
            raise

    async def _ask_for_data(
        self, link: Link, sensors: Sequence[str], start: StreamStart | None
    ) -> str | None:
        """Returns the refusal of DATA. A server that refuses SELECT may still send everything."""
        for sensor in sensors:
            if refusal := await self._select(link, sensor):
                self.refused.setdefault(sensor, refusal)
        last = link.uni_station or sensors is [*self._stations.values()][-1]
        for command in _data_commands(link.version, start or StreamStart()):
            if not (refusal := await link.request(command, may_start_stream=last)):
                break
        return refusal

    async def _select(self, link: Link, sensor: str) -> str | None:
        """Returns a refusal only if the server takes no selector for the sensor."""
        _, _, location, code = sensor.split(".")
        if link.version == 4:
            return await link.request(f"SELECT {location}_{code[0]}_{code[1]}_?")
        # Some servers accept a wildcard and then match it letter for letter, so each component is
        # named too. The wildcard goes last, for those that keep only their last selector.
        names = self._components.get(sensor, "")
        if link.is_ringserver_or_replay:
            names = ""
        elif not 0 < len(names) <= len(_USUAL_COMPONENTS):
            names = _USUAL_COMPONENTS
        forms = [f"{location:-<2}{code}%s.D", f"{location:-<2}{code}%s", f"{code}%s"]
        accepted = False
        for component in names + "?":
            for form in forms:
                if not (refusal := await link.request(f"SELECT {form % component}")):
                    forms, accepted = [form], True
                    break
        return None if accepted else refusal


def describe_refusals(refused: Mapping[str, str]) -> str | None:
    named = listed((f"{sensor} ({reply})" for sensor, reply in refused.items()), 5)
    return f"the server refused {named}" if refused else None


def _data_commands(version: int, start: StreamStart) -> list[str]:
    """The preferred command, then fallbacks for a server that cannot search its buffer."""
    number = None
    if start.sequence is not None:
        number = f"{start.sequence}" if version == 4 else f"{start.sequence % V3_SEQUENCES:06X}"
    commands = [f"DATA {number}", "DATA"] if number else ["DATA"]
    if start.time_ns is None:
        return commands
    moment = to_datetime(start.time_ns // NS * NS)
    if number is None:
        commands = _data_commands(version, StreamStart(0))
    if version == 4:
        return [f"DATA {number or 'ALL'} {moment:%Y-%m-%dT%H:%M:%SZ}", *commands]
    return [f"{f'DATA {number}' if number else 'TIME'} {moment:%Y,%m,%d,%H,%M,%S}", *commands]
