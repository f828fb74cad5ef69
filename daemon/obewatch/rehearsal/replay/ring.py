"""The records that the replay server holds, and those that it has yet to release."""

import asyncio
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import pymseed

from obewatch.core.units import NS


class Stream(NamedTuple):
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
    stream: Stream
    start_ns: int
    end_ns: int
    record: bytes


_NOWHERE = RingRecord(Stream("", "", "", "", "2D"), 0, 0, b"")


def label(record: bytes, previous: RingRecord = _NOWHERE) -> RingRecord:
    """Read a record's header. An unreadable one is filed like `previous`, to be served as it is."""
    try:
        header = pymseed.MS3Record.parse(record, unpack_data=False, validate_crc=False)
        rate_hz = header.samprate
        kind = "3D" if header.formatversion == 3 else "2D" if rate_hz else "2L"
        stream = Stream(*pymseed.sourceid2nslc(header.sourceid), kind)
        span_ns = round(header.samplecnt * NS / rate_hz) if rate_hz else 0
        return RingRecord(stream, header.starttime, header.starttime + span_ns, record)
    except (pymseed.PymseedError, ValueError, OverflowError):
        return previous._replace(record=record)
    finally:
        pymseed.get_error_messages()  # or the next decode would take them for its own


class Ring:
    """One run of sequence numbers for all stations: `held[i]` has the number `first + i`."""

    def __init__(self, records: Iterable[bytes], first: int) -> None:
        self.first = first
        self.held: list[RingRecord] = []
        self.pending: deque[RingRecord] = deque()
        self.listeners: set[asyncio.Event] = set()
        self._last = _NOWHERE
        self.schedule(records)

    @property
    def next_sequence(self) -> int:
        return self.first + len(self.held)

    def get(self, sequence: int) -> RingRecord | None:
        return (
            self.held[sequence - self.first]
            if 0 <= sequence - self.first < len(self.held)
            else None
        )

    def schedule(self, records: Iterable[bytes]) -> None:
        self.pending = deque(map(self._label, records))

    def append(self, record: bytes) -> None:
        self.held.append(self._label(record))
        self._notify()

    def release(self, until_ns: float) -> None:
        while self.pending and self.pending[0].end_ns <= until_ns:
            self.held.append(self.pending.popleft())
        self._notify()

    def forget(self) -> None:
        self.first, self.held = self.next_sequence, []

    def spans(self) -> dict[Stream, tuple[int, int]]:
        """The first and last time of each stream, counting what is yet to be released."""
        spans: dict[Stream, tuple[int, int]] = {}
        for stream, start_ns, end_ns, _ in (*self.held, *self.pending):
            earliest, latest = spans.get(stream, (start_ns, end_ns))
            spans[stream] = min(earliest, start_ns), max(latest, end_ns)
        return dict(sorted(spans.items()))

    def _label(self, record: bytes) -> RingRecord:
        self._last = label(record, self._last)
        return self._last

    def _notify(self) -> None:
        for listener in self.listeners:
            listener.set()
