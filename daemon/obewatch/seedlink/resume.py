"""Where to take a stream up again, so that nothing is lost.

Servers use the time that goes with a sequence number in two ways. The standard drops every
record that ends before it. ringserver honours the sequence only if the time is that record's
start, and otherwise searches by it. So a position is one real record, chosen to be older than
anything still to come on any live channel of its station. The price is a few duplicates.
"""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from obewatch.records.packet import Packet
from obewatch.seedlink.subscribe import station_of

# A channel that misses this many records for each sensor on the link stops holding others back.
DEAD_AFTER_RECORDS = 5000
MAX_CHANNELS = 20_000


@dataclass
class Position:
    """A record already received: its sequence number and start time. Survives a trip by JSON."""

    sequence: int
    time_ns: int
    recent: dict[str, list[list[int]]] = field(default_factory=dict)  # marks by channel


class _Mark(NamedTuple):
    start_ns: int
    sequence: int
    serial: int  # counts records as they arrive: the one order that a fault cannot upset


class Bookmarks:
    """The last three records of each channel. The middle one in time is never a lone wild one."""

    def __init__(self, positions: Mapping[str, Position], sensors: int) -> None:
        self._patience = DEAD_AFTER_RECORDS * max(sensors, 1)
        self._marks: dict[str, deque[tuple[int, int, int]]] = {}
        for station, position in positions.items():
            bare = {station.replace("_", "."): [[position.time_ns, position.sequence, 0]]}
            for channel, marks in (position.recent or bare).items():
                self._marks[channel] = deque((_Mark(*mark) for mark in marks), maxlen=3)
        self._serial = max((marks[-1][2] for marks in self._marks.values()), default=0)

    def advance(self, sequence: int, packet: Packet) -> None:
        if (marks := self._marks.get(packet.channel)) is None:
            if len(self._marks) >= MAX_CHANNELS:
                return
            marks = self._marks[packet.channel] = deque(maxlen=3)
        self._serial += 1
        # Asking from a time in the future would silence the station until then.
        marks.append((min(packet.start_ns, time.time_ns()), sequence, self._serial))

    def has_reached(self, packet: Packet) -> bool:
        """Whether this packet's channel had already come as far as this packet."""
        return any(packet.start_ns <= mark[0] for mark in self._marks.get(packet.channel, ()))

    def positions(self) -> dict[str, Position]:
        stations: dict[str, dict[str, list[_Mark]]] = {}
        for channel, marks in self._marks.items():
            stations.setdefault(station_of(channel), {})[channel] = [*map(_Mark._make, marks)]
        return {station: self._position(channels) for station, channels in stations.items()}

    def is_dead(self, position: Position) -> bool:
        """Whether this station fell silent long ago, while others went on."""
        heard = max(marks[-1][2] for marks in position.recent.values())
        return self._serial - heard > self._patience

    def _position(self, channels: dict[str, list[_Mark]]) -> Position:
        oldest = max(marks[-1].serial for marks in channels.values()) - self._patience
        live = {name: marks for name, marks in channels.items() if marks[-1].serial >= oldest}
        anchor = min(sorted(marks)[(len(marks) - 1) // 2] for marks in live.values())
        recent = {name: [list(mark) for mark in marks] for name, marks in live.items()}
        return Position(anchor.sequence, anchor.start_ns, recent)
