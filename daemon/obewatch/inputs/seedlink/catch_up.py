"""Resumes each station on a server that may filter by time, or may have lost its sequence numbers.

A time in a request is a filter for as long as the connection lasts, in the standard and in
SeisComP. It hides backfill, and everything from a recorder whose clock has been set back. So a
station is resumed by its sequence number alone, and its first records show what the server did:

    by sequence ── a duplicate, or no gap ──────────────────────▶ done
       │   ▲  └─── older data under new numbers ─▶ from oldest ─▶ done
       │   │                                           ▲
       │   └── from the first record found ──┐         │ nothing found
       └────── a gap, or silence ───────▶ by time ─────┘

A request by time only looks up a sequence number, and is dropped after a few seconds. The server
then sends everything from that number on, including whatever the filter had held back.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.inputs.seedlink.resume import Position
from obewatch.inputs.seedlink.subscribe import StreamStart, station_of

_GATHER_S = 1.0  # for other stations to show a gap too, so that one reconnection serves them all

_Way = Literal["sequence", "time", "oldest"]


@dataclass
class _Resumption:
    """How one station is being asked for."""

    position: Position
    way: _Way = "sequence"
    next_way: _Way | None = None  # set when the station must be asked for again
    found: tuple[int, int] | None = None  # the sequence and start of the first record by time
    reached_back: bool = False  # whether that record was one that we already had
    contiguous: set[str] = field(default_factory=set)  # channels that went on without a gap
    lookups: int = 0  # requests by time that have found a record
    unanswered: int = 0  # requests by time that have not


class CatchUp:
    """Follows the stations that are not yet known to have resumed. It has no clock and no I/O."""

    def __init__(self, timeout_s: float) -> None:
        self.pending: dict[str, _Resumption] = {}
        self._timeout_s = timeout_s
        self._ends_ns: Mapping[str, int] = {}

    def starts(
        self, positions: Mapping[str, Position], ends_ns: Mapping[str, int]
    ) -> dict[str, StreamStart]:
        """What to ask for on a new connection. `ends_ns` is where each channel's data end."""
        earlier, self.pending, self._ends_ns = self.pending, {}, ends_ns
        return {
            station: self._start(station, position, earlier.get(station))
            for station, position in positions.items()
        }

    def _start(self, station: str, position: Position, last: _Resumption | None) -> StreamStart:
        now = self.pending[station] = _Resumption(position)
        if last:
            now.lookups, now.unanswered = last.lookups, last.unanswered
            if last.next_way:
                now.way = last.next_way
            elif last.found and not last.contiguous:
                now.found = last.found
                if last.way == "oldest" or (last.way == "time" and not last.reached_back):
                    now.way = "oldest"  # the server has nothing older, so the gap must stay
                return StreamStart(last.found[0])
            elif last.way == "time":  # the link broke, maybe because the server refuses times
                now.unanswered += 1
                now.way = "time" if now.unanswered < 2 else "oldest"
            else:
                now.way = last.way
        if now.way == "time":
            return StreamStart(time_ns=position.time_ns)
        return StreamStart(position.sequence + 1 if now.way == "sequence" else 0)

    def take(self, sequence: int, packet: Packet) -> bool:
        """Learn from a record. Returns whether its station's position may advance to it."""
        station = station_of(packet.channel)
        if (resumption := self.pending.get(station)) is None:
            return True
        if resumption.next_way:
            return False
        if resumption.way == "time":
            if resumption.found is None:
                resumption.found = sequence, packet.start_ns
                resumption.reached_back = resumption.position.has_reached(packet)
                resumption.lookups += 1
        elif resumption.way == "oldest" or self._has_resumed(resumption, sequence, packet):
            del self.pending[station]
        return resumption.next_way is None

    def _has_resumed(self, resumption: _Resumption, sequence: int, packet: Packet) -> bool:
        """A server that honours the number starts with a duplicate."""
        position = resumption.position
        if resumption.found == (sequence, packet.start_ns):
            return True
        if packet.start_ns < position.time_ns:  # backfill, or a clock that was set back
            if not position.could_have_numbered(sequence, packet.start_ns):
                resumption.next_way = "oldest"
        elif position.has_reached(packet):
            return True
        elif packet.channel not in resumption.contiguous:
            # With no gap there is nothing to ask for, and a server with no buffer would lose data.
            if packet.start_ns - NS / packet.rate_hz / 2 < self._ends_ns.get(packet.channel, 0):
                resumption.contiguous.add(packet.channel)
            else:
                resumption.next_way = "time"
        return False

    def must_ask_again(self, age_s: float) -> bool:
        """Whether a connection of this age should be replaced, to send a new request."""
        due_s = {"sequence": self._timeout_s, "time": self._timeout_s / 2, "oldest": math.inf}
        again = False
        for station, resumption in [*self.pending.items()]:
            if resumption.next_way:
                again |= age_s >= min(_GATHER_S, self._timeout_s / 2)
            elif resumption.way == "time" and resumption.found:
                # A server with no use for sequence numbers needs longer to send its backlog.
                again |= age_s >= due_s["time"] * 2 ** (resumption.lookups - 1)
            elif age_s >= due_s[resumption.way] and not resumption.contiguous:
                # A server that has restarted may wait until its numbers reach ours.
                resumption.next_way = "time" if resumption.way == "sequence" else "oldest"
                again = True
            elif len(resumption.contiguous) >= 3:
                del self.pending[station]
        return again
