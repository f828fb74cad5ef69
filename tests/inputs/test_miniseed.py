import io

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
