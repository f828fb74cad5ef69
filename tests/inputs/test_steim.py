"""The compiled reader gives what libmseed gives, or leaves the record to it."""

from dataclasses import astuple, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.errors import ObewatchError
from obewatch.inputs import miniseed, steim
from tests.inputs.test_miniseed import RECORD, written_by_obspy


def outcome(decode, record):
    try:
        packet = decode(record)
    except ObewatchError as error:
        return type(error)
    return astuple(replace(packet, counts=(packet.counts.dtype, packet.counts.tobytes())))


def taken(record):
    """Whether the compiled reader takes the record. Either way, the two must agree on it."""
    assert outcome(steim.decode, record) == outcome(miniseed.decode, record)
    return len(steim._read(record)[2]) > 0


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.integers(0, 1000),
    st.integers(0, 27),
    st.sampled_from(["STEIM1", "STEIM2"]),
    st.sampled_from([256, 512, 4096]),
    st.floats(0, 2.7e9),
)
def test_sound_records(seed, bits, encoding, length, start_s):
    _, records = written_by_obspy(seed, bits, encoding, length, start_s)
    assert [outcome(steim.decode, each) for each in records * 2] == [
        outcome(miniseed.decode, each) for each in records * 2
    ]


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_every_change_to_one_byte(encoding):
    record = written_by_obspy(1, 20, encoding, 256)[1][1]
    assert taken(record)
    changed = (
        record[:at] + bytes([value]) + record[at + 1 :]
        for at in range(len(record))
        for value in (range(256) if at < 80 else (0, 1, 0x40, 0x80, 0xC0, 0xFF))
    )
    assert sum(map(taken, changed)) > 1000


@settings(max_examples=500, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 511), st.integers(0, 255), max_size=6), st.integers(0, 1100))
def test_any_damage(changes, length):
    assert taken(RECORD)
    record = bytes(changes.get(at, byte) for at, byte in enumerate(RECORD))
    for damaged in (record, (record * 3)[:length]):
        assert outcome(steim.decode, damaged) == outcome(miniseed.decode, damaged)


@pytest.mark.parametrize("flag", ["time_questionable", "calibrating", "clipped"])
def test_a_flagged_record_is_left_to_libmseed(flag):
    assert taken(RECORD)
    (record,) = miniseed.encode(replace(miniseed.decode(RECORD), **{flag: True}))
    assert not taken(record)
    assert getattr(steim.decode(record), flag)


def test_most_real_records_are_taken(records):
    files = (path.read_bytes() for path in records.glob("*/*.mseed"))
    found = [taken(record) for data in files for record in miniseed.split_records(data)]
    assert sum(found) > len(found) / 2
