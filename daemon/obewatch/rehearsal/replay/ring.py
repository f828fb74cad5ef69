"""The records that the replay server holds, and those that it has yet to release."""

import asyncio
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import pymseed

from obewatch.core.units import NS


class RingStream(NamedTuple):
    network: str
    station: str
    location: str
    channel: str
    kind: str  # format and subformat: 2D is miniSEED 2 data, 2L a log

    @property
    def station_id(self) -> str:
        return f"{self.network}_{self.station}"

    @property
    def stream_id(self) -> str:
        codes = self.channel if "_" in self.channel else "_".join(self.channel)
        return f"{self.location}_{codes}"


class RingRecord(NamedTuple):
    stream: RingStream
    start_ns: int
    end_ns: int
    record: bytes


_UNKNOWN_STREAM = RingRecord(RingStream("", "", "", "", "2D"), 0, 0, b"")


def read_header(record: bytes, previous: RingRecord = _UNKNOWN_STREAM) -> RingRecord:
    """A record with an unreadable header takes the stream and times of `previous`."""
    try:
        header = pymseed.MS3Record.parse(record, unpack_data=False, validate_crc=False)
        rate_hz = header.samprate
        kind = "3D" if header.formatversion == 3 else "2D" if rate_hz else "2L"
        stream = RingStream(*pymseed.sourceid2nslc(header.sourceid), kind)
        span_ns = round(header.samplecnt * NS / rate_hz) if rate_hz else 0
        return RingRecord(stream, header.starttime, header.starttime + span_ns, record)
    except (pymseed.PymseedError, ValueError, OverflowError):
        return previous._replace(record=record)


class Ring:
    """A ring buffer for all stations, in which `held[i]` has the sequence number `first + i`."""

    def __init__(self, records: Iterable[bytes], first: int) -> None:
        self.first = first
        self.held: list[RingRecord] = []
        self.pending: deque[RingRecord] = deque()
        self.listeners: set[asyncio.Event] = set()
        self._last = _UNKNOWN_STREAM
        self.schedule(records)

    @property
    def next_sequence(self) -> int:
        return self.first + len(self.held)

    def get(self, sequence: int) -> RingRecord | None:
        index = sequence - self.first
        return self.held[index] if 0 <= index < len(self.held) else None

    def schedule(self, records: Iterable[bytes]) -> None:
        self.pending = deque(map(self._read_header, records))

    def append(self, record: bytes) -> None:
        self.held.append(self._read_header(record))
        self._notify()

    def release(self, until_ns: float) -> None:
        while self.pending and self.pending[0].end_ns <= until_ns:
            self.held.append(self.pending.popleft())
        self._notify()

    def forget(self) -> None:
        self.first, self.held = self.next_sequence, []

    def spans(self) -> dict[RingStream, tuple[int, int]]:
        """The first and last time of each stream, counting what is yet to be released."""
        spans: dict[RingStream, tuple[int, int]] = {}
        for stream, start_ns, end_ns, _ in (*self.held, *self.pending):
            earliest, latest = spans.get(stream, (start_ns, end_ns))
            spans[stream] = min(earliest, start_ns), max(latest, end_ns)
        return dict(sorted(spans.items()))

    def _read_header(self, record: bytes) -> RingRecord:
        self._last = read_header(record, self._last)
        return self._last

    def _notify(self) -> None:
        for listener in self.listeners:
            listener.set()
