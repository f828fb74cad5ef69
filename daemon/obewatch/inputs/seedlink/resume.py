"""Where to take a stream up again, so that nothing is lost.

Servers use the time that goes with a sequence number in two ways. The standard drops every
record that ends before it. ringserver honours the sequence only if the time is that record's
start, and otherwise searches by it. So a position is one real record, chosen to be older than
anything still to come on any live channel of its station. The price is a few duplicates.
"""

import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from obewatch.core.packet import Packet, sensor_of
from obewatch.inputs.seedlink.subscribe import station_of

# A channel that misses this many records for each sensor on the link stops holding others back.
DEAD_AFTER_RECORDS = 5000

Mark = list[int]
"""A record's start time, sequence number and serial. A list, as JSON would make it one.

Serials count records as they arrive: the one order that a fault cannot upset.
"""
_START, _SEQUENCE, _SERIAL = range(3)


@dataclass(frozen=True)
class Position:
    """A record already received: its sequence number and start time. Survives a trip by JSON."""

    sequence: int
    time_ns: int
    recent: dict[str, list[Mark]] = field(default_factory=dict)  # by channel


class ResumePositions:
    """The last three records of each channel. The middle one in time is never a lone wild one."""

    def __init__(self, sensor_ids: Collection[str], positions: Mapping[str, Position]) -> None:
        self._sensor_ids = frozenset(sensor_ids)
        self._patience = DEAD_AFTER_RECORDS * len(sensor_ids)
        self._stations: dict[str, dict[str, deque[Mark]]] = {station_of(s): {} for s in sensor_ids}
        self._channels: dict[str, tuple[str, deque[Mark]]] = {}
        self._positions: dict[str, Position] = {}
        self._moved: set[str] = set()
        self._serial = 0
        for station in positions.keys() & self._stations.keys():
            position = positions[station]
            bare = {station.replace("_", "."): [[position.time_ns, position.sequence, 0]]}
            for channel, marks in (position.recent or bare).items():
                self._track(channel)[1].extend(marks)
                self._serial = max(self._serial, marks[-1][_SERIAL])
            self._moved.add(station)

    def advance(self, sequence: int, packet: Packet) -> None:
        if (tracked := self._channels.get(packet.channel)) is None:
            if sensor_of(packet.channel) not in self._sensor_ids:
                return
            tracked = self._track(packet.channel)
        station, marks = tracked
        self._serial += 1
        # Asking from a time in the future would silence the station until then.
        marks.append([min(packet.start_ns, time.time_ns()), sequence, self._serial])
        self._moved.add(station)

    def has_reached(self, packet: Packet) -> bool:
        """Whether this packet's channel had already come as far as this packet."""
        tracked = self._channels.get(packet.channel)
        return tracked is not None and packet.start_ns <= max(tracked[1])[_START]

    def positions(self) -> dict[str, Position]:
        """A station that has not moved since the last call keeps the same object."""
        for station in self._moved:
            self._positions[station] = self._position(self._stations[station])
        self._moved.clear()
        return self._positions.copy()

    def is_dead(self, station: str) -> bool:
        """Whether this station fell silent long ago, while others went on."""
        return self._serial - _last_heard(self._stations[station]) > self._patience

    def _track(self, channel: str) -> tuple[str, deque[Mark]]:
        station = station_of(channel)
        marks = self._stations[station][channel] = deque(maxlen=3)
        self._channels[channel] = station, marks
        return station, marks

    def _position(self, channels: Mapping[str, deque[Mark]]) -> Position:
        oldest = _last_heard(channels) - self._patience
        live = {name: [*marks] for name, marks in channels.items() if marks[-1][_SERIAL] >= oldest}
        anchor = min([sorted(marks)[(len(marks) - 1) // 2] for marks in live.values()])
        return Position(anchor[_SEQUENCE], anchor[_START], live)


def _last_heard(channels: Mapping[str, deque[Mark]]) -> int:
    return max([marks[-1][_SERIAL] for marks in channels.values()])
