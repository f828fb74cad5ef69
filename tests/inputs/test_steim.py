"""The compiled reader gives what libmseed gives, or leaves the record to it."""

import io
import struct

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.errors import ObewatchError
from obewatch.inputs import miniseed, steim


def outcome(decode, record):
    try:
        packet = decode(record)
    except ObewatchError as error:
        return type(error)
    header = packet.channel, packet.start_ns, packet.rate_hz, packet.time_questionable
    return *header, packet.counts.dtype, packet.counts.tobytes()


def written(seed, bits, encoding, length, start=1.7e9 + 0.123456, order=">"):
    random = np.random.default_rng(seed)
    sizes = 2 ** random.integers(0, bits + 1, 300).repeat(5)
    trace = obspy.Trace(random.integers(-sizes, sizes).astype(np.int32))
    trace.id, trace.stats.sampling_rate = "XX.A..HNE", 200
    trace.stats.starttime = obspy.UTCDateTime(start)
    trace.write(file := io.BytesIO(), "MSEED", encoding=encoding, reclen=length, byteorder=order)
    return list(miniseed.split_records(file.getvalue()))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(0, 1000),
    st.integers(0, 27),
    st.sampled_from(["STEIM1", "STEIM2"]),
    st.sampled_from([256, 512, 4096]),
    st.floats(0, 2.7e9),
)
def test_sound_records(seed, bits, encoding, length, start):
    for record in written(seed, bits, encoding, length, start):
        assert outcome(steim.decode, record) == outcome(miniseed.decode, record)


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_every_change_to_one_byte(encoding):
    record = written(1, 20, encoding, 256)[1]
    steim.decode(record)
    taken = 0
    for at in range(len(record)):
        for value in range(256) if at < 80 else (0, 1, 0x40, 0x80, 0xC0, 0xFF):
            changed = record[:at] + bytes([value]) + record[at + 1 :]
            assert outcome(steim.decode, changed) == outcome(miniseed.decode, changed), (at, value)
            taken += bool(len(steim._read(changed)[3]))
    assert taken > 1000


@settings(max_examples=1000, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 255), st.integers(0, 255)), max_size=6), st.integers(0, 600)
)
def test_any_damage(changes, length):
    record = bytearray(written(2, 12, "STEIM2", 256)[0])
    for at, value in changes:
        record[at] = value
    for damaged in (bytes(record), bytes(record * 3)[:length]):
        assert outcome(steim.decode, damaged) == outcome(miniseed.decode, damaged)


def test_what_it_takes_and_what_it_declines():
    usual = written(3, 10, "STEIM2", 512)[0]
    corrected = usual[:40] + struct.pack(">i", -5) + usual[44:]
    assert steim._read(corrected)[0] == miniseed.decode(usual).start_ns - 500_000
    for unusual in (written(3, 10, "INT32", 512), written(3, 10, "STEIM2", 512, order="<")):
        assert len(steim._read(unusual[0])[3]) == 0


def test_real_records(records):
    for path in records.glob("*/*.mseed"):
        for record in miniseed.split_records(path.read_bytes()):
            assert outcome(steim.decode, record) == outcome(miniseed.decode, record)
