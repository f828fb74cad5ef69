"""A compiled reader for the one kind of record that nearly every feed sends.

That is big-endian, Steim-compressed miniSEED 2. It is read ten times faster than through libmseed's
binding, and without letting go of the interpreter. Whatever is at all unusual or inconsistent is
left to libmseed, and a test holds the two to the same answers.
"""

import numpy as np
from numpy.typing import NDArray

from obewatch.core.packet import Packet
from obewatch.inputs import miniseed
from obewatch.measures.compiled import compiled

MAX_CHANNELS = 20_000
_STEIM1, _STEIM2 = 10, 11
_FRAME = 64
# By a word's two control bits and, in Steim 2, its own top two: how many differences it holds.
_COUNTS = np.array(
    [[0] * 4 + [4] * 4 + [2] * 4 + [1] * 4, [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1]]
)

_channels: dict[bytes, str] = {}


def decode(record: bytes) -> Packet:
    """The same as `miniseed.decode`."""
    if channel := _channels.get(record[8:20]):
        start_ns, rate_hz, questionable, counts = _read(record)
        if len(counts):
            return Packet(channel, start_ns, rate_hz, counts, questionable)
    packet = miniseed.decode(record)
    if not channel and len(_channels) < MAX_CHANNELS and len(_read(record)[3]):
        _channels[record[8:20]] = packet.channel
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
def _read(record: bytes) -> tuple[int, float, bool, NDArray[np.int32]]:
    """The start, the rate, whether the time is in doubt, and the samples, or none to decline."""
    declined = 0, 0.0, False, np.empty(0, np.int32)
    if len(record) < 2 * _FRAME or record[6] not in (68, 82, 81, 77) or record[7] != 32:  # DRQM
        return declined
    for n in range(6):
        if not 48 <= record[n] <= 57:
            return declined
    year, day, ticks = _unsigned(record, 20, 2), _unsigned(record, 22, 2), _unsigned(record, 28, 2)
    if not (1970 <= year < 2100 and year != 2056 and 1 <= day <= 365 and ticks < 10_000):
        return declined  # 2056 reads the same in both byte orders
    if record[24] > 23 or record[25] > 59 or record[26] > 59:
        return declined
    days = 365 * (year - 1970) + (year - 1969) // 4 + day - 1
    ticks += 10_000 * (((days * 24 + record[24]) * 60 + record[25]) * 60 + record[26])
    if not record[36] & 2:  # the time correction has yet to be applied
        ticks += _signed(_unsigned(record, 40, 4), 32)
    start_ns, data_at = ticks * 100_000, _unsigned(record, 44, 2)
    factor, multiplier = _unsigned(record, 32, 2), _unsigned(record, 34, 2)
    if not (0 < factor < 2**15 and multiplier == 1 and data_at == _FRAME):
        return declined

    encoding, at = 0, _unsigned(record, 46, 2)
    for expected in range(48, 48 + 8 * record[39], 8):
        if at != expected or at >= _FRAME:
            return declined
        kind = _unsigned(record, at, 2)
        if kind == 1000 and record[at + 5] == 1 and 1 << min(record[at + 6], 30) == len(record):
            encoding = record[at + 4]
        elif kind == 1001:
            start_ns += 1000 * _signed(_unsigned(record, at + 5, 1), 8)
        else:
            return declined
        at = _unsigned(record, at + 2, 2)
    counts = np.empty(_unsigned(record, 30, 2), np.int32)
    if at or encoding not in (_STEIM1, _STEIM2) or not _unpack(record, encoding, counts):
        return declined
    return start_ns, float(factor), record[38] & 0x80 != 0, counts


@compiled
def _unpack(record: bytes, encoding: int, counts: NDArray[np.int32]) -> bool:
    """Whether the differences lead from the first sample to the last one, as stated."""
    done, sample = 0, _signed(_unsigned(record, _FRAME + 4, 4), 32)
    for frame in range(_FRAME, len(record), _FRAME):
        controls = _unsigned(record, frame, 4)
        for index in range(3 if frame == _FRAME else 1, 16):
            control, word = controls >> 30 - 2 * index & 3, _unsigned(record, frame + 4 * index, 4)
            count = _COUNTS[encoding - _STEIM1, 4 * control + (word >> 30)]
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
