"""A compiled reader for the one kind of record that nearly every live feed sends.

That is big-endian, Steim-compressed miniSEED 2 with no flag set. In a daemon that sleeps between
packets it takes half the time of libmseed's binding, and it never lets go of the interpreter, which
a verdict would have to wait to get back. Any other record is left to `miniseed`, and the tests hold
the two to the same answers.
"""

import numpy as np
from numpy.typing import NDArray

from obewatch.core.packet import Packet
from obewatch.inputs import miniseed
from obewatch.measures.compiled import compiled

MAX_CHANNELS = 20_000

# Where the fixed header's fields begin, in bytes.
_QUALITY, _CODES, _YEAR, _DAY, _HOUR, _TICKS, _COUNT = 6, 8, 20, 22, 24, 28, 30
_RATE, _RATE_MULTIPLIER, _ACTIVITY_FLAGS, _QUALITY_FLAGS, _BLOCKETTES = 32, 34, 36, 38, 39
_CORRECTION, _DATA_OFFSET, _BLOCKETTE_OFFSET, _HEADER_BYTES = 40, 44, 46, 48
_QUALITIES = tuple(b"DRQM")
_SPACE, _ZERO, _NINE = b" 09"
_LAST_YEAR = 2055  # 2056 reads the same in both byte orders
_STEIM1, _STEIM2, _FRAME = 10, 11, 64
# By a word's two control bits and, in Steim 2, its own top two: how many differences it holds.
_DIFFERENCES = np.array(
    [[0] * 4 + [4] * 4 + [2] * 4 + [1] * 4, [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1]]
)

_channels: dict[bytes, str] = {}  # by a header's codes, as libmseed named them


def decode(record: bytes) -> Packet:
    """The same as `miniseed.decode`."""
    codes, (start_ns, rate_hz, counts) = record[_CODES:_YEAR], _read(record)
    if len(counts) and (channel := _channels.get(codes)):
        return Packet(channel, start_ns, rate_hz, counts)
    packet = miniseed.decode(record)
    if len(counts) and len(_channels) < MAX_CHANNELS:
        _channels[codes] = packet.channel
    return packet


@compiled
def _unsigned(record: bytes, at: int, size: int) -> int:
    value = 0
    for n in range(size):
        value = value << 8 | record[at + n]
    return value


@compiled
def _signed(value: int, bits: int) -> int:
    return (value << 64 - bits) >> 64 - bits


@compiled
def _is_plain(record: bytes) -> bool:
    """Whether the header has a whole rate, and no flag, time correction or other oddity."""
    if len(record) < 2 * _FRAME:
        return False
    for n in range(_QUALITY):  # the record's number
        if record[n] < _ZERO or record[n] > _NINE:
            return False
    return (
        record[_QUALITY] in _QUALITIES
        and record[_QUALITY + 1] == _SPACE
        and record[_ACTIVITY_FLAGS] == record[_QUALITY_FLAGS] == 0
        and _unsigned(record, _CORRECTION, 4) == 0
        and 0 < _unsigned(record, _RATE, 2) < 2**15
        and _unsigned(record, _RATE_MULTIPLIER, 2) == 1
        and _unsigned(record, _DATA_OFFSET, 2) == _FRAME
    )


@compiled
def _start_ns(record: bytes) -> int:
    """Negative for day 366, a leap second or an impossible time."""
    year, day = _unsigned(record, _YEAR, 2), _unsigned(record, _DAY, 2)
    hour, minute, second = record[_HOUR], record[_HOUR + 1], record[_HOUR + 2]
    ticks = _unsigned(record, _TICKS, 2)
    dated = 1970 <= year <= _LAST_YEAR and 1 <= day <= 365
    if not (dated and hour < 24 and minute < 60 and second < 60 and ticks < 10_000):
        return -1
    days = 365 * (year - 1970) + (year - 1969) // 4 + day - 1
    return ((((days * 24 + hour) * 60 + minute) * 60 + second) * 10_000 + ticks) * 100_000


@compiled
def _read(record: bytes) -> tuple[int, float, NDArray[np.int32]]:
    """The start, the rate and the samples. There are no samples if the record is declined."""
    declined = 0, 0.0, np.empty(0, np.int32)
    start_ns = _start_ns(record) if _is_plain(record) else -1
    if start_ns < 0:
        return declined
    encoding, at = 0, _unsigned(record, _BLOCKETTE_OFFSET, 2)
    for expected in range(_HEADER_BYTES, _HEADER_BYTES + 8 * record[_BLOCKETTES], 8):
        if at != expected or at >= _FRAME:
            return declined
        kind = _unsigned(record, at, 2)
        if kind == 1000 and record[at + 5] == 1 and 1 << min(record[at + 6], 30) == len(record):
            encoding = record[at + 4]  # of big-endian samples, in a record of the stated length
        elif kind == 1001:
            start_ns += 1000 * _signed(_unsigned(record, at + 5, 1), 8)
        else:
            return declined
        at = _unsigned(record, at + 2, 2)
    counts = np.empty(_unsigned(record, _COUNT, 2), np.int32)
    if at or encoding not in (_STEIM1, _STEIM2) or not _unpack(record, encoding, counts):
        return declined
    return start_ns, float(_unsigned(record, _RATE, 2)), counts


@compiled
def _unpack(record: bytes, encoding: int, counts: NDArray[np.int32]) -> bool:
    """Whether the differences lead from the first sample to the last one, as stated."""
    done, sample = 0, _signed(_unsigned(record, _FRAME + 4, 4), 32)
    for frame in range(_FRAME, len(record), _FRAME):
        controls = _unsigned(record, frame, 4)
        for index in range(3 if frame == _FRAME else 1, 16):
            control, word = controls >> 30 - 2 * index & 3, _unsigned(record, frame + 4 * index, 4)
            count = _DIFFERENCES[encoding - _STEIM1, 4 * control + (word >> 30)]
            if count < 0:
                return False
            bits = (30 if encoding == _STEIM2 and control > 1 else 32) // max(count, 1)
            for n in range(min(count, len(counts) - done)):
                if done:  # the first difference is from the record before
                    sample += _signed(word >> bits * (count - 1 - n), bits)
                counts[done] = sample
                done += 1
        if done == len(counts):
            return done > 0 and counts[-1] == _signed(_unsigned(record, _FRAME + 8, 4), 32)
    return False
