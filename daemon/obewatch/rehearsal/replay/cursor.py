"""A client's position in the replay server's ring, and the frames that it is to be sent next."""

from dataclasses import dataclass

from obewatch.core.units import NS
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES, frame_v3, frame_v4
from obewatch.rehearsal.replay.request import ClientRequest, Subscription
from obewatch.rehearsal.replay.ring import Ring, RingRecord, RingStream

_RECORDS_PER_TURN = 128


@dataclass(frozen=True, slots=True)
class _RequestedRange:
    first: int = 0
    start_ns: int | None = None
    end_ns: int | None = None


class RingCursor:
    def __init__(self, ring: Ring, request: ClientRequest) -> None:
        self._ring, self._request = ring, request
        self._windows = {id(each): self._window(each) for each in request.subscriptions}
        self._by_stream: dict[RingStream, _RequestedRange | None] = {}
        self._next = min(window.first for window in self._windows.values())
        # Records appended from now on are sent whatever their times, so that backfill gets through.
        self._live_from = ring.next_sequence + len(ring.pending)
        self._stop = self._find_stop()

    @property
    def caught_up(self) -> bool:
        return self._next >= self._ring.next_sequence

    @property
    def finished(self) -> bool:
        return self._stop is not None and self._next >= self._stop

    def next_frames(self) -> bytes:
        """Advance through some records, and return the frames of those that the client wants."""
        ring = self._ring
        first = max(self._next, ring.first)
        entries = ring.held[first - ring.first : first - ring.first + _RECORDS_PER_TURN]
        self._next = first + len(entries)
        return b"".join(
            self._frame(sequence, entry)
            for sequence, entry in enumerate(entries, first)
            if self._wants(sequence, entry)
        )

    def _frame(self, sequence: int, entry: RingRecord) -> bytes:
        if self._request.version == 3:
            return frame_v3(sequence, entry.record)
        return frame_v4(entry.stream.kind.encode(), sequence, entry.stream.station_id, entry.record)

    def _wants(self, sequence: int, entry: RingRecord) -> bool:
        if entry.stream not in self._by_stream:
            subscription = self._request.subscription_for(entry.stream)
            self._by_stream[entry.stream] = self._windows.get(id(subscription))
        window = self._by_stream[entry.stream]
        if window is None or sequence < window.first:
            return False
        if window.end_ns is not None and entry.start_ns >= window.end_ns:
            return False
        if window.start_ns is None or (window.end_ns is None and sequence >= self._live_from):
            return True
        return entry.end_ns > window.start_ns

    def _window(self, asked: Subscription) -> _RequestedRange:
        """Use the sequence number only if the time sent with it is the previous record's start."""
        ring, sequence = self._ring, asked.sequence
        if sequence is None:
            return _RequestedRange(0, asked.start_ns, asked.end_ns)
        if self._request.version == 3:  # the latest number with these low 24 bits
            sequence = ring.next_sequence - (ring.next_sequence - sequence) % V3_SEQUENCES
        if asked.start_ns is None:
            return _RequestedRange(sequence if sequence <= ring.next_sequence else 0)
        before = ring.get(sequence - 1)
        if before and before.start_ns // NS == asked.start_ns // NS:
            return _RequestedRange(sequence, None, asked.end_ns)
        return _RequestedRange(0, asked.start_ns, asked.end_ns)

    def _find_stop(self) -> int | None:
        """The sequence number at which END is due, if the request has an end."""
        ring = self._ring
        if self._request.dial_up:
            return ring.next_sequence
        ends = [window.end_ns for window in self._windows.values() if window.end_ns is not None]
        if len(ends) < len(self._windows):
            return None
        end_ns = max(ends)
        inside = (n for n, entry in enumerate(ring.pending, 1) if entry.start_ns < end_ns)
        return ring.next_sequence + max(inside, default=0)
