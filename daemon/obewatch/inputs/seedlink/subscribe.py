"""Subscribes to sensors with the STATION, SELECT and DATA commands of SeedLink 3 or 4."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from obewatch.core.text import listed
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.inputs.seedlink.link import Link
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES, LinkError


class StreamStart(NamedTuple):
    """Where a station's stream should start."""

    sequence: int | None  # None asks by time alone
    time_ns: int


def station_of(identifier: str) -> str:
    """The channel `CI.CCC..HNE` and the sensor `CI.CCC..HN` are at the station `CI_CCC`."""
    return "_".join(identifier.split(".")[:2])


async def subscribe(
    link: Link, sensor_ids: Iterable[str], starts: Mapping[str, StreamStart]
) -> dict[str, str]:
    """Ask for each sensor. Returns the refusals by sensor; raises LinkError if all are refused."""
    stations: dict[str, list[str]] = {}
    for sensor in dict.fromkeys(sensor_ids):
        stations.setdefault(station_of(sensor), []).append(sensor)
    if not stations:
        raise LinkError("no sensor uses this source")  # a bare END would ask for every station
    refused: dict[str, str] = {}
    for station, sensors in stations.items():
        network, code, *_ = sensors[0].split(".")
        name = station if link.version == 4 else f"{code} {network}"
        if not (refusal := await _first_accepted(link, [f"STATION {name}"])):
            for sensor in sensors:
                if reply := await _first_accepted(link, _select_commands(link.version, sensor)):
                    refused[sensor] = reply
            refusal = await _first_accepted(link, _data_commands(link.version, starts.get(station)))
        if refusal:
            refused |= dict.fromkeys(sensors, refusal)
    if len(refused) == sum(map(len, stations.values())):
        raise LinkError(describe_refusals(link, refused))
    return refused


def describe_refusals(link: Link, refused: Mapping[str, str]) -> str | None:
    named = listed((f"{sensor} ({reply[:80]})" for sensor, reply in refused.items()), 5)
    return link.login_error or (f"the server refused {named}" if refused else None)


async def _first_accepted(link: Link, commands: list[str]) -> str | None:
    """Try each command until one is accepted. Returns the last refusal if none is."""
    for command in commands:
        if (reply := await link.ask(command)).startswith("OK"):
            return None
    return reply or "an empty reply"


def _select_commands(version: int, sensor: str) -> list[str]:
    _, _, location, code = sensor.split(".")
    if version == 4:
        return [f"SELECT {location}_{code[0]}_{code[1]}_?"]
    return [f"SELECT {location:-<2}{code}?.D", f"SELECT {code}?"]


def _data_commands(version: int, start: StreamStart | None) -> list[str]:
    """The preferred command, then fallbacks for a server that has no time windows."""
    if start is None:
        return ["DATA"]
    moment = to_datetime(start.time_ns // NS * NS)
    time = f"{moment:%Y-%m-%dT%H:%M:%SZ}" if version == 4 else f"{moment:%Y,%m,%d,%H,%M,%S}"
    if start.sequence is None:
        return [f"DATA ALL {time}" if version == 4 else f"TIME {time}", "DATA"]
    sequence = start.sequence if version == 4 else f"{start.sequence % V3_SEQUENCES:06X}"
    return [f"DATA {sequence} {time}", f"DATA {sequence}", "DATA"]
