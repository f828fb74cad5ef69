import io
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.core.packet import Packet
from obewatch.inputs import miniseed
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, decode, encode, split_records
from tests.inputs.files.samples import START_NS, packets

RECORD = encode(packets()[0].cut(0, 100))[0]


def written_by_obspy(seed, bits, encoding, length, start_s=1.7e9 + 0.123456):
    """A trace of random samples of up to `bits` bits, and its records."""
    random = np.random.default_rng(seed)
    sizes = 2 ** random.integers(0, bits + 1, 300).repeat(5)
    trace = obspy.Trace(random.integers(-sizes, sizes).astype(np.int32))
    trace.id, trace.stats.sampling_rate = "XX.A..HNE", 200
    trace.stats.starttime = obspy.UTCDateTime(start_s)
    trace.write(file := io.BytesIO(), "MSEED", encoding=encoding, reclen=length)
    return trace, list(split_records(file.getvalue()))


def outcome(record):
    try:
        packet = decode(record)
    except (CorruptRecord, NotWaveform) as error:
        return type(error)
    header = packet.channel, packet.start_ns, packet.rate_hz, packet.time_questionable
    return *header, packet.counts.dtype, packet.counts.tobytes()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("length", [128, 512, 4096])
@pytest.mark.parametrize(
    "counts",
    [
        packets()[0].counts,
        np.array([2**31 - 1, -(2**31), 0] * 50, np.int32),
        np.linspace(-1, 1, 200, dtype=np.float32),
        np.linspace(-1, 1, 200),
    ],
    ids=["steim", "full-scale", "single", "double"],
)
def test_samples_and_times_survive_a_round_trip(counts, length, version):
    sent = Packet("KS.GYJ.00.HNZ", START_NS + 123_456_000, 200.0, counts, True)
    data = b"".join(encode(sent, length=length, version=version))
    received = [decode(record) for record in split_records(data)]
    np.testing.assert_array_equal(np.concatenate([p.counts for p in received]), counts)
    assert (received[0].start_ns, received[-1].end_ns) == (sent.start_ns, sent.end_ns)
    assert {(p.channel, p.rate_hz, p.time_questionable) for p in received} == {
        (sent.channel, 200.0, True)
    }


def test_obspy_reads_what_we_write():
    (trace,) = obspy.read(io.BytesIO(RECORD))
    assert (trace.id, trace.stats.starttime.ns) == ("KS.GYJ..HNN", START_NS)
    np.testing.assert_array_equal(trace.data, packets()[0].counts[:100])


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT32"])
def test_we_read_what_obspy_writes(encoding, byteorder):
    counts, written = packets()[0].counts, io.BytesIO()
    trace = obspy.Trace(counts, {"network": "KS", "station": "GYJ", "channel": "HNZ"})
    trace.write(written, format="MSEED", encoding=encoding, byteorder=byteorder, reclen=256)
    received = [decode(record).counts for record in split_records(written.getvalue())]
    np.testing.assert_array_equal(np.concatenate(received), counts)


@pytest.mark.parametrize("version", [2, 3])
def test_damaged_samples_are_refused_and_spoil_no_other_record(version):
    record = bytearray(encode(packets()[0].cut(0, 100), version=version)[0])
    record[150] ^= 0x01
    with pytest.raises(CorruptRecord):
        decode(bytes(record))
    assert len(decode(RECORD).counts) == 100


def test_a_log_record_is_not_a_waveform():
    written = io.BytesIO()
    log = obspy.Trace(np.frombuffer(b"GPS locked", "S1"), {"channel": "LOG", "sampling_rate": 0})
    log.write(written, format="MSEED", reclen=512)
    with pytest.raises(NotWaveform):
        decode(written.getvalue())


def test_the_length_is_unknown_until_enough_bytes_have_come():
    lengths = [miniseed.record_length(RECORD[:have]) for have in range(len(RECORD))]
    assert set(lengths[:48]) == {None}
    assert set(lengths[128:]) == {512}


def test_a_record_that_is_cut_short_is_refused():
    with pytest.raises(CorruptRecord, match="byte 512 is cut short"):
        list(split_records(RECORD + RECORD[:300]))


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 127), st.integers(0, 255), min_size=1, max_size=4))
def test_a_damaged_header_raises_only_our_errors(changes):
    record = bytes(changes.get(at, byte) for at, byte in enumerate(RECORD))
    try:
        packet = decode(record)
    except (CorruptRecord, NotWaveform):
        return
    assert len(packet.counts) > 0
    assert packet.rate_hz > 0


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(0, 1000),
    st.integers(0, 27),
    st.sampled_from(["STEIM1", "STEIM2"]),
    st.sampled_from([256, 512, 4096]),
    st.floats(0, 2.7e9),
)
def test_steim_differences_of_any_width_are_decoded(seed, bits, encoding, length, start_s):
    trace, records = written_by_obspy(seed, bits, encoding, length, start_s)
    received = [decode(record) for record in records]
    np.testing.assert_array_equal(np.concatenate([p.counts for p in received]), trace.data)
    assert {(p.channel, p.rate_hz) for p in received} == {(trace.id, 200.0)}
    assert abs(received[0].start_ns - trace.stats.starttime.ns) <= 1000


def test_a_time_correction_is_applied():
    record = written_by_obspy(3, 10, "STEIM2", 512)[1][0]
    corrected = record[:40] + struct.pack(">i", -5) + record[44:]
    assert decode(corrected).start_ns == decode(record).start_ns - 500_000


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_any_change_to_one_byte_is_decoded_or_refused_and_spoils_no_other_record(encoding):
    record = written_by_obspy(1, 20, encoding, 256)[1][1]
    expected = outcome(record)
    for at in range(len(record)):
        for value in range(256) if at < 80 else (0, 1, 0x40, 0x80, 0xC0, 0xFF):
            outcome(record[:at] + bytes([value]) + record[at + 1 :])
            assert outcome(record) == expected, (at, value)


@settings(max_examples=1000, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 255), st.integers(0, 255), max_size=6), st.integers(0, 600))
def test_a_damaged_record_takes_nothing_from_the_record_before(changes, length):
    record = encode(packets()[1].cut(0, 100), length=256)[0]
    record = bytes(changes.get(at, byte) for at, byte in enumerate(record))
    for damaged in (record, (record * 3)[:length]):
        decode(RECORD)
        with ThreadPoolExecutor(1) as new_thread:
            assert outcome(damaged) == new_thread.submit(outcome, damaged).result()


def test_a_record_without_samples_is_not_a_waveform():
    decode(RECORD)
    with pytest.raises(NotWaveform):
        decode(RECORD[:30] + bytes(2) + RECORD[32:])


def test_threads_decode_at_the_same_time():
    records = written_by_obspy(4, 20, "STEIM2", 256)[1] * 50
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(outcome, records)) == list(map(outcome, records))


def test_real_records_give_the_samples_that_obspy_reads(records):
    for path in records.glob("*/*.mseed"):
        received = [decode(record) for record in split_records(path.read_bytes())]
        for trace_id in {packet.channel for packet in received}:
            ours = [packet.counts for packet in received if packet.channel == trace_id]
            theirs = [trace.data for trace in obspy.read(path) if trace.id == trace_id]
            np.testing.assert_array_equal(np.concatenate(ours), np.concatenate(theirs))
