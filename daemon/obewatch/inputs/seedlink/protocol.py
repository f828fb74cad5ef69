"""Parses the bytes that a SeedLink server sends into events, with no sockets or clocks."""

import re
import struct
from typing import NamedTuple

from obewatch.errors import ObewatchError
from obewatch.inputs.miniseed import MAX_RECORD_BYTES, CorruptRecord, record_length

MAX_LINE_BYTES = 8192
MAX_INFO_BYTES = 16 << 20
V3_SEQUENCES = 1 << 24

_V3_HEADER_BYTES = 8
_V4_HEADER = struct.Struct("<2s2sIQB")
_V3_HEADER = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO [ *])")
_V4_START = re.compile(rb"SE[0-9A-Z]{2}")
_V4_RECORD_STARTS = (b"SE2D", b"SE3D")  # nearly every frame, and quicker to test than the pattern

# A sync pattern is a frame's header and the start of its payload, too long to occur by chance.
_RECORD = rb"(?:[0-9 \0]{6}[DRQM]|MS\x03)"
_V4_RECORD = rb"[23][A-Z]..[\0-\x10]\0.{8}[\1-\x20][\w-]{1,32}?" + _RECORD
_V4_INFO = rb'J[IE]...\0.{8}\0\{\s{0,8}"[a-z]{2}'
_SYNC_PATTERNS = {
    3: re.compile(_V3_HEADER.pattern + _RECORD),
    4: re.compile(rb"SE(?:%b|%b)" % (_V4_RECORD, _V4_INFO), re.DOTALL),
}
_SYNC_BYTES = 64


class LinkError(ObewatchError):
    """The connection to a server failed, or cannot be used any longer."""


class Line(NamedTuple):
    """A reply to a command, or an ERROR where a frame was expected."""

    text: str


class Record(NamedTuple):
    sequence: int
    payload: bytes


class Info(NamedTuple):
    """A whole reply to INFO: XML in version 3, JSON in version 4."""

    document: bytes


class Corrupt(NamedTuple):
    """Bytes were skipped, up to the next valid frame."""

    reason: str


class End(NamedTuple):
    """The server has sent all that was asked for."""


class FramesBegin(NamedTuple):
    """A frame stands where a reply was expected: the server has begun to send data."""


ParserEvent = Line | Record | Info | Corrupt | End | FramesBegin


def frame_v3(sequence: int, record: bytes) -> bytes:
    return b"SL%06X%b" % (sequence % V3_SEQUENCES, record)


def frame_v4(kind: bytes, sequence: int, station: str, payload: bytes) -> bytes:
    name = station.encode("ascii", "replace")
    return _V4_HEADER.pack(b"SE", kind, len(payload), sequence, len(name)) + name + payload


def printable(raw: bytes | bytearray) -> str:
    """Text from the server, with control characters replaced so that it is safe to log."""
    return "".join(c if c.isprintable() else " " for c in raw.decode(errors="replace")).strip()


class Parser:
    """Reads lines until `expect_frames`, then frames. Any chunking gives the same events."""

    def __init__(self) -> None:
        self._version: int | None = None
        self._buffer = bytearray()
        self._at = 0  # the first byte not yet consumed
        self._last_frame_at = 0  # kept in the buffer, in case its stated length was wrong
        self._searched_to = 0  # so that bytes which arrive slowly are not searched repeatedly
        self._out_of_sync = False
        self._info = bytearray()

    def expect_frames(self, version: int) -> None:
        self._version = version
        self._signature = b"SL" if version == 3 else b"SE"
        self._find_frame = _SYNC_PATTERNS[version].search
        self._last_frame_at = self._searched_to = self._at

    def feed(self, data: bytes | memoryview) -> None:
        if done := self._last_frame_at:
            del self._buffer[:done]
            self._at -= done
            self._searched_to -= done
            self._last_frame_at = 0
        self._buffer += data

    def next_event(self) -> ParserEvent | None:
        """The next event, or None if more bytes are needed. Raises LinkError past a limit."""
        if self._version is None:
            begun = _SYNC_PATTERNS[3].match(self._buffer, self._at)
            return FramesBegin() if begun else self._line()
        while self._at < len(self._buffer):
            if self._out_of_sync and not self._resynchronise():
                break
            at = self._at
            event = self._frame_v3(at) if self._version == 3 else self._frame_v4(at)
            if event is not None or self._at == at:
                return event
        return None

    def _line(self) -> Line | None:
        at = self._at
        end = self._buffer.find(b"\n", max(at, self._searched_to), at + MAX_LINE_BYTES)
        if end < 0:
            self._searched_to = len(self._buffer)
            if self._searched_to - at >= MAX_LINE_BYTES:
                raise LinkError(f"the server sent a line over the limit of {MAX_LINE_BYTES} bytes")
            return None
        self._at = self._last_frame_at = end + 1
        return Line(printable(self._buffer[at:end]))

    def _frame_v3(self, at: int) -> ParserEvent | None:
        buffer, start = self._buffer, at + _V3_HEADER_BYTES
        if not _V3_HEADER.match(buffer, at):
            return self._not_a_frame(at, _V3_HEADER_BYTES)
        try:
            length = record_length(buffer, start)
        except CorruptRecord as error:
            return self._skip(at + 1, str(error))
        if length is None:
            return None
        payload = self._take(at, start, start + length)
        if not isinstance(payload, bytes):
            return payload
        if buffer[at + 2] != ord("I"):  # SLINFO has an I where a record has a hexadecimal digit
            return Record(int(buffer[at + 2 : start], 16), payload)
        return self._info_v3(payload, more=buffer[start - 1] == ord("*"))

    def _frame_v4(self, at: int) -> ParserEvent | None:
        buffer = self._buffer
        if not (buffer.startswith(_V4_RECORD_STARTS, at) or _V4_START.match(buffer, at)):
            return self._not_a_frame(at, 4)
        if len(buffer) < at + _V4_HEADER.size:
            return None
        _, kind, length, sequence, name_bytes = _V4_HEADER.unpack_from(buffer, at)
        is_record = kind[0] in b"23"
        if length > (limit := MAX_RECORD_BYTES if is_record else MAX_INFO_BYTES):
            return self._skip(at + 1, f"a frame of {length} bytes is over the limit of {limit}")
        start = at + _V4_HEADER.size + name_bytes
        payload = self._take(at, start, start + length)
        if not isinstance(payload, bytes):
            return payload
        if is_record:
            return Record(sequence, payload)
        return Info(payload) if kind in (b"JI", b"JE") else None

    def _take(self, at: int, start: int, end: int) -> bytes | Corrupt | None:
        """The payload, once it is all here, unless another frame begins inside it."""
        buffer = self._buffer
        candidate = buffer.find(self._signature, max(self._searched_to, at + 1), end)
        if candidate >= 0 and (inner := self._find_frame(buffer, candidate, end)):
            return self._skip(inner.start(), "a frame is shorter than its stated length")
        if len(buffer) < end:
            self._searched_to = len(buffer) - _SYNC_BYTES
            return None
        self._last_frame_at, self._at = at, end
        return bytes(buffer[start:end])

    def _info_v3(self, record: bytes, more: bool) -> Info | None:
        if record.startswith(b"MS\x03"):
            text = record[len(record) - int.from_bytes(record[36:40], "little") :]
        else:
            order = ">" if record[46] == 0 else "<"
            count, offset = struct.unpack_from(order + "H12xH", record, 30)
            text = record[offset : offset + count]
        self._info += text
        if len(self._info) > MAX_INFO_BYTES:
            raise LinkError(f"the server's INFO reply is over the limit of {MAX_INFO_BYTES} bytes")
        if more:
            return None
        document, self._info = bytes(self._info), bytearray()
        return Info(document)

    def _not_a_frame(self, at: int, needed: int) -> ParserEvent | None:
        if self._buffer.startswith(b"END", at):
            self._at = self._last_frame_at = at + 3
            return End()
        if self._buffer.startswith(b"ERROR", at):
            return self._line()
        if self._buffer.startswith(b"OK\r\n", at):  # a late reply, or one to END
            return self._line()
        if len(self._buffer) - at < max(needed, len(b"ERROR")):
            return None
        # If the last frame overstated its length a little, the next frame began inside it.
        return self._skip(self._last_frame_at + 1, "bytes that are not a SeedLink frame")

    def _skip(self, search_from: int, reason: str) -> Corrupt:
        self._at = self._last_frame_at = self._searched_to = search_from
        self._out_of_sync = True
        return Corrupt(reason)

    def _resynchronise(self) -> bool:
        found = self._find_frame(self._buffer, self._at)
        self._out_of_sync = found is None
        at = found.start() if found else max(self._at, len(self._buffer) - _SYNC_BYTES)
        self._at = self._last_frame_at = at
        return not self._out_of_sync
