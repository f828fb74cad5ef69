"""Chooses the record from which each station resumes after a reconnection, so that none is lost.

ringserver honours a sequence number only if the time that goes with it is that record's start,
and otherwise searches by the time. So a position is one real record, chosen to be older than
anything still to come on any live channel of its station. A few records then arrive twice.
"""

import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from obewatch.core.packet import Packet, sensor_of
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES
from obewatch.inputs.seedlink.subscribe import station_of

# A channel is dead once this many records per sensor have arrived without one of its own.
DEAD_AFTER_RECORDS = 5000

RecordMark = list[int]
"""A record's start time, sequence number and arrival number. It is a list, as it is stored as JSON.

Arrival numbers count the records received, so no clock fault or server restart can reorder them.
"""
_START, _SEQUENCE, _ARRIVAL = range(3)
_MarksByChannel = dict[str, deque[RecordMark]]


@dataclass(frozen=True)
class Position:
    """A record already received: its sequence number and start time. It is stored as JSON."""

    sequence: int
    time_ns: int
    recent: dict[str, list[RecordMark]] = field(default_factory=dict)  # by channel

    def has_reached(self, packet: Packet) -> bool:
        """Whether this packet, or a later one of its channel, had been received."""
        marks = self.recent.get(packet.channel)
        return packet.start_ns <= (max(marks)[_START] if marks else self.time_ns)

    def could_have_numbered(self, sequence: int, start_ns: int) -> bool:
        """Whether the numbering that this position is from could hold such a record soon after."""
        marks = [mark for each in self.recent.values() for mark in each]
        starts_ns = {mark[_SEQUENCE]: mark[_START] for mark in marks}
        newest = max(marks, key=lambda mark: mark[_ARRIVAL])[_SEQUENCE] if marks else self.sequence
        ahead, newest_ahead = ((n - self.sequence) % V3_SEQUENCES for n in (sequence, newest))
        return ahead <= newest_ahead + 1 and starts_ns.get(sequence, start_ns) == start_ns


class ResumePositions:
    """Keeps each channel's last three records, and uses the median time to ignore one bad stamp."""

    def __init__(self, sensor_ids: Collection[str], positions: Mapping[str, Position]) -> None:
        self._sensor_ids = frozenset(sensor_ids)
        self._dead_after = DEAD_AFTER_RECORDS * len(sensor_ids)
        self._stations: dict[str, _MarksByChannel] = {station_of(s): {} for s in sensor_ids}
        self._channels: dict[str, tuple[str, deque[RecordMark]]] = {}
        self._positions: dict[str, Position] = {}
        self._advanced: set[str] = set()
        self._arrivals = 0
        for station in positions.keys() & self._stations.keys():
            position = positions[station]
            only_mark = {station.replace("_", "."): [[position.time_ns, position.sequence, 0]]}
            for channel, marks in (position.recent or only_mark).items():
                self._track(channel)[1].extend(marks)
                self._arrivals = max(self._arrivals, marks[-1][_ARRIVAL])
            self._advanced.add(station)

    def advance(self, sequence: int, packet: Packet) -> None:
        if (tracked := self._channels.get(packet.channel)) is None:
            if sensor_of(packet.channel) not in self._sensor_ids:
                return
            tracked = self._track(packet.channel)
        station, marks = tracked
        self._arrivals += 1
        # Asking from a time in the future would silence the station until then.
        marks.append([min(packet.start_ns, time.time_ns()), sequence, self._arrivals])
        self._advanced.add(station)

    def positions(self) -> dict[str, Position]:
        """The positions by station. One that has not advanced is the same object as before."""
        for station in self._advanced:
            self._positions[station] = self._position(self._stations[station])
        self._advanced.clear()
        return self._positions.copy()

    def is_dead(self, station: str) -> bool:
        """Whether this station fell silent long ago, while others went on."""
        return self._arrivals - _latest_arrival(self._stations[station]) > self._dead_after

    def _track(self, channel: str) -> tuple[str, deque[RecordMark]]:
        station = station_of(channel)
        marks = self._stations[station][channel] = deque(maxlen=3)
        self._channels[channel] = station, marks
        return station, marks

    def _position(self, channels: _MarksByChannel) -> Position:
        cutoff = _latest_arrival(channels) - self._dead_after
        live = {name: [*marks] for name, marks in channels.items() if marks[-1][_ARRIVAL] >= cutoff}
        oldest_median = min([sorted(marks)[(len(marks) - 1) // 2] for marks in live.values()])
        return Position(oldest_median[_SEQUENCE], oldest_median[_START], live)


def _latest_arrival(channels: _MarksByChannel) -> int:
    return max([marks[-1][_ARRIVAL] for marks in channels.values()])
