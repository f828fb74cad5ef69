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


def with_blockettes(chain, order=">", encoding="STEIM2"):
    """A record whose samples follow these blockettes. One of type 1001 adds 7 microseconds."""
    trace = obspy.Trace(packets()[0].counts[:50], {"station": "A", "channel": "HNE"})
    trace.write(file := io.BytesIO(), "MSEED", encoding=encoding, byteorder=order, reclen=512)
    plain = file.getvalue()
    (data_at,) = struct.unpack_from(order + "H", plain, 44)
    record = bytearray(plain[:48] + bytes(80) + plain[data_at : data_at + 384])
    record[39] = len(chain)
    struct.pack_into(order + "HH", record, 44, 128, 48)
    for index, kind in enumerate(chain):
        at, body = 48 + 16 * index, {1000: plain[52:56], 1001: b"d\7\0\0"}.get(kind, b"\0\20ab")
        struct.pack_into(order + "HH4s", record, at, kind, (at + 16) * (kind != chain[-1]), body)
    return bytes(record)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT32"])
@pytest.mark.parametrize(
    "chain", [(1000, 1002), (1000, 1002, 1001), (9999, 1000, 1001), (1000, 400, 2000, 1001)]
)
def test_a_vendors_blockettes_do_not_cost_the_samples(chain, encoding, order):
    packet = decode(with_blockettes(chain, order, encoding))
    np.testing.assert_array_equal(packet.counts, packets()[0].counts[:50])
    assert packet.start_ns == 7000 * (1001 in chain)


def replaced(record, at, value):
    return record[:at] + value + record[at + len(value) :]


@pytest.mark.parametrize(("at", "value"), [(0, b"A1b2C3"), (7, b"*"), (50, b"\xff\xff")])
def test_an_odd_header_does_not_cost_the_samples(at, value):
    record = with_blockettes([1000])
    assert outcome(replaced(record, at, value)) == outcome(record)


def test_a_fraction_of_10000_is_the_next_second_and_more_is_refused():
    assert decode(replaced(RECORD, 28, struct.pack(">H", 10_000))).start_ns == START_NS + 10**9
    assert outcome(replaced(RECORD, 28, struct.pack(">H", 10_001))) is CorruptRecord


def test_a_location_of_two_dashes_is_empty():
    assert decode(replaced(RECORD, 13, b"--")).channel == "KS.GYJ..HNN"


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_an_odd_header_never_excuses_damaged_samples(encoding):
    plain = with_blockettes([1000], encoding=encoding)
    odd = replaced(with_blockettes([1000, 1002], encoding=encoding), 28, struct.pack(">H", 10_000))
    refused = 0
    for at in range(128, 256):
        one, other = (outcome(replaced(r, at, bytes([r[at] ^ 0x10]))) for r in (plain, odd))
        assert other is CorruptRecord if one is CorruptRecord else other[-1] == one[-1]
        refused += one is CorruptRecord
    assert refused > 50


def test_plain_samples_that_begin_inside_a_blockette_are_refused():
    record = with_blockettes([1000, 1002], encoding="INT32")
    assert outcome(replaced(record, 44, struct.pack(">H", 64))) is CorruptRecord


@pytest.mark.parametrize("version", [2, 3])
def test_a_damaged_record_still_names_its_channel(version):
    record = encode(packets()[0].cut(0, 100), version=version)[0]
    assert miniseed.claimed_channel(record[:100]) == "KS.GYJ..HNN"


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
