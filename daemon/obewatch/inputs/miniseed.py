"""miniSEED 2 and 3 records to packets and back."""

import json
import struct
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pymseed
from pymseed import DataEncoding, MS3Record
from pymseed.clib import clibmseed, ffi

from obewatch.core.packet import Packet
from obewatch.errors import ObewatchError

MAX_RECORD_BYTES = 1 << 20

_V2_HEADER, _V3_HEADER = 48, 40
_CALIBRATING, _TIME_QUESTIONABLE = 0x01, 0x02  # libmseed's flags, for both versions
_V2_QUALITY_AT, _V2_SATURATED_OR_CLIPPED = 38, 0x03  # the byte of data quality flags, and its bits
_V3_SATURATED_OR_CLIPPED = ("AmplifierSaturation", "DigitizerClipping")  # under FDSN.Flags
_PARSE_FLAGS = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC
_THIS_THREADS_LOG = ffi.NULL
_SAMPLE_TYPES: dict[bytes, np.dtype[Any]] = {
    b"i": np.dtype("i4"),
    b"f": np.dtype("f4"),
    b"d": np.dtype("f8"),
}
# Some digitisers miscount their blockettes. Any other libmseed warning puts the samples in doubt.
_HARMLESS_WARNING = "Number of blockettes"
_SAMPLE_BLOCKETTES = (100, 1000, 1001)  # the rate, the encoding and the microseconds
_STEIM = (DataEncoding.STEIM1, DataEncoding.STEIM2)
_TICKS, _TICK_NS = 10_000, 100_000  # miniSEED 2 counts a second's fraction in ticks


class CorruptRecord(ObewatchError):
    """The bytes are not a record whose samples can be trusted."""


class NotWaveform(ObewatchError):
    """A valid record that holds no samples, such as a log or a state-of-health record."""


class _PerThread(threading.local):
    """Each thread decodes into one libmseed record, which is faster than making one each time."""

    def __init__(self) -> None:
        pymseed.configure_logging()  # so that warnings are kept for us, and not printed
        self.record = ffi.gc(ffi.new("MS3Record **"), clibmseed.msr3_free)


_per_thread = _PerThread()


def record_length(buffer: bytes | bytearray, offset: int = 0) -> int | None:
    """The length of the record at `offset`, or None if more bytes are needed to tell."""
    have = len(buffer) - offset
    if have < _V3_HEADER:
        return None
    if buffer[offset : offset + 3] == b"MS\x03":
        length = _V3_HEADER + sum(struct.unpack_from("<BHI", buffer, offset + 33))
        if length > MAX_RECORD_BYTES:
            raise CorruptRecord(f"a record of {length} bytes is over the limit of 1 MiB")
        return int(length)
    if buffer[offset + 6] not in b"DRQM":
        raise CorruptRecord("not a miniSEED header")
    if have < _V2_HEADER:
        return None
    # miniSEED 2 has no byte-order mark, but the first blockette's offset is always under 256.
    order = ">" if buffer[offset + 46] == 0 else "<"
    (at,) = struct.unpack_from(order + "H", buffer, offset + 46)
    previous = _V2_HEADER - 1
    while previous < at <= 512 - 8:
        if have < at + 8:
            return None
        kind, following, exponent = struct.unpack_from(order + "HHxxB", buffer, offset + at)
        if kind == 1000:
            if not at + 8 <= 1 << exponent <= MAX_RECORD_BYTES:
                raise CorruptRecord(f"impossible record length 2^{exponent}")
            return int(1 << exponent)
        previous, at = at, following
    raise CorruptRecord("no blockette 1000 gives the record's length")


def split_records(data: bytes) -> Iterator[bytes]:
    """The records of an undamaged byte string, in order."""
    offset = 0
    while offset < len(data):
        length = record_length(data, offset)
        if length is None or offset + length > len(data):
            raise CorruptRecord(f"the record at byte {offset} is cut short")
        yield data[offset : offset + length]
        offset += length


@lru_cache(maxsize=16384)
def _channel(source_id: bytes) -> str:
    try:
        network, station, location, code = pymseed.sourceid2nslc(source_id.decode())
    except ValueError as error:
        raise CorruptRecord(str(error)) from None
    # Some recorders write an empty location as SeedLink 3 spells it.
    return ".".join([network, station, "" if location == "--" else location, code])


def claimed_channel(record: bytes) -> str | None:
    """The channel that a record's header names, however damaged the rest may be."""
    try:
        if record.startswith(b"MS\x03"):
            return _channel(record[_V3_HEADER : _V3_HEADER + record[33]])
        codes = (record[a:b].decode("ascii") for a, b in ((18, 20), (8, 13), (13, 15), (15, 18)))
        return ".".join(code.strip(" \0").replace("--", "") for code in codes)
    except (CorruptRecord, ValueError, IndexError):
        return None


def decode(record: bytes) -> Packet:
    """One record's samples. Raises CorruptRecord or NotWaveform."""
    try:
        return _decode_strictly(record)
    except CorruptRecord:
        if (plain := _with_plain_header(record)) is None:
            raise
    # The samples go through the same checks as any others: only the header has changed.
    packet = _decode_strictly(plain)
    if plain[28:30] != record[28:30]:
        packet.start_ns += _TICK_NS
    return packet


def _with_plain_header(record: bytes) -> bytes | None:
    """A miniSEED 2 record without the oddities that do not bear on its samples, if it has any.

    These are a free-form record number, a fraction that was rounded up to a whole second (which
    becomes one tick less), and blockettes that libmseed does not know or cannot follow.
    """
    if len(record) < _V2_HEADER + 8 or record[6] not in b"DRQM" or record.startswith(b"MS\x03"):
        return None
    order = ">" if record[46] == 0 else "<"
    fraction, data_at, at = struct.unpack_from(order + "H14xHH", record, 28)
    kept: dict[int, int] = {}  # offsets, by type
    previous = _V2_HEADER - 4
    while previous + 4 <= at <= len(record) - 8:
        kind, following = struct.unpack_from(order + "HH", record, at)
        if at >= data_at:
            # One of the two offsets is wrong. Only Steim data would show if it is their own.
            if 1000 not in kept or record[kept[1000] + 4] not in _STEIM:
                return None
            break
        if kind in _SAMPLE_BLOCKETTES:
            kept.setdefault(kind, at)
        previous, at = at, following
    if 1000 not in kept:
        return None
    plain = bytearray(record)
    plain[:6], plain[7], plain[39] = b"000000", ord(" "), len(kept)
    if fraction == _TICKS:
        struct.pack_into(order + "H", plain, 28, _TICKS - 1)
    links = [46, *(offset + 2 for offset in kept.values())]
    for link, offset in zip(links, [*kept.values(), 0], strict=True):
        struct.pack_into(order + "H", plain, link, offset)
    return bytes(plain)


def _decode_strictly(record: bytes) -> Packet:
    # This calls libmseed directly, because pymseed's wrapper class takes four times as long.
    slot = _per_thread.record
    status = clibmseed.msr3_parse(record, len(record), slot, _PARSE_FLAGS, 0)
    if clibmseed.ms_rlog_free(_THIS_THREADS_LOG) or status:  # it gives the number of messages
        _parse_with_messages(record, slot)
    parsed = slot[0]
    channel, rate_hz = _channel(ffi.string(parsed.sid)), parsed.samprate
    if rate_hz < 0:  # a period in seconds
        rate_hz = -1 / rate_hz
    dtype, count = _SAMPLE_TYPES.get(parsed.sampletype), parsed.numsamples
    if rate_hz == 0 or dtype is None or count <= 0:
        raise NotWaveform(f"{channel} holds no samples")
    if not 1e-6 < rate_hz < 1e6:
        raise CorruptRecord(f"{channel} has an impossible sample rate of {rate_hz:g}")
    samples = ffi.buffer(parsed.datasamples, count * dtype.itemsize)
    counts = np.frombuffer(samples, dtype).copy()  # the next record will overwrite `samples`
    flags = parsed.flags
    questionable, calibrating = bool(flags & _TIME_QUESTIONABLE), bool(flags & _CALIBRATING)
    return Packet(
        channel, parsed.starttime, rate_hz, counts, questionable, calibrating, _clipped(record)
    )


def _parse_with_messages(record: bytes, slot: Any) -> None:
    """Parse again, now that libmseed's log holds nothing older, and raise what it complains of."""
    if status := clibmseed.msr3_parse(record, len(record), slot, _PARSE_FLAGS, 0):
        raise CorruptRecord(str(pymseed.MiniSEEDError(status, "not a whole, valid record")))
    # Damaged Steim frames decode to wrong samples without an error. libmseed only logs a warning.
    for warning in pymseed.get_error_messages():
        if _HARMLESS_WARNING not in warning:
            raise CorruptRecord(warning)


def _clipped(record: bytes) -> bool:
    """Whether the recorder flagged saturation or clipping. Most records need no JSON parsed."""
    if record[:3] != b"MS\x03":
        return bool(record[_V2_QUALITY_AT] & _V2_SATURATED_OR_CLIPPED)
    id_length, extra_length = struct.unpack_from("<BH", record, 33)
    extra = record[_V3_HEADER + id_length :][:extra_length] if extra_length else b""
    if b"Flags" not in extra:
        return False
    try:
        flags = json.loads(extra)["FDSN"]["Flags"]
        return any(flags.get(name) is True for name in _V3_SATURATED_OR_CLIPPED)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return False  # extra headers are free-form, and the samples do not depend on them


def encode(packet: Packet, *, length: int = 512, version: int = 2) -> list[bytes]:
    """The packet as records of `length` bytes (in miniSEED 3, of at most that many)."""
    counts = packet.counts
    if counts.dtype.kind == "f":
        single = counts.dtype.itemsize == 4
        kind, encoding = ("f", DataEncoding.FLOAT32) if single else ("d", DataEncoding.FLOAT64)
        counts = np.ascontiguousarray(counts, np.float32 if single else np.float64)
    else:
        # Steim 2 holds differences of 30 bits.
        fits = np.abs(counts.astype(np.int64)).max(initial=0) < 1 << 28
        kind, encoding = "i", DataEncoding.STEIM2 if fits else DataEncoding.INT32
        counts = np.ascontiguousarray(counts, np.int32)
    template = MS3Record(reclen=length, encoding=encoding)
    template.sourceid = pymseed.nslc2sourceid(*packet.channel.split("."))
    template.formatversion = version
    template.starttime = packet.start_ns
    template.samprate = packet.rate_hz
    template.flags = (
        _TIME_QUESTIONABLE * packet.time_questionable | _CALIBRATING * packet.calibrating
    )
    if packet.clipped:
        template.extra = json.dumps({"FDSN": {"Flags": {"DigitizerClipping": True}}})
    return list(template.generate(counts, kind))
