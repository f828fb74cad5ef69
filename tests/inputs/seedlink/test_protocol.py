import json
import struct
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.inputs.miniseed import MAX_RECORD_BYTES, decode
from obewatch.inputs.seedlink import protocol
from obewatch.inputs.seedlink.protocol import (
    MAX_LINE_BYTES,
    Corrupt,
    End,
    Info,
    Line,
    LinkError,
    Parser,
    Record,
    frame_v4,
)
from tests.inputs.seedlink.rig import PONG, frames, records
from tests.support.needs import shared

RECORDS = records(2)
MIXED = [*RECORDS[:2], *records(1, version=3), *records(1, length=256)]

both_versions = pytest.mark.parametrize("version", [3, 4])
fuzz = settings(max_examples=300, deadline=None, derandomize=True, database=None)


def parse(version, chunks, lines=0):
    parser, events = Parser(), []
    if not lines:
        parser.expect_frames(version)
    for chunk in chunks:
        parser.feed(chunk)
        while (event := parser.next_event()) is not None:
            events.append(event)
            if len(events) == lines:
                parser.expect_frames(version)
    return events


def bytewise(data):
    return [data[at : at + 1] for at in range(len(data))]


def cut(data, places):
    edges = [0, *sorted(place % (len(data) + 1) for place in places), len(data)]
    return [data[a:b] for a, b in pairwise(edges)]


def payloads(events):
    return [event.payload for event in events if isinstance(event, Record)]


@pytest.mark.parametrize("chunks", [lambda data: [data], bytewise], ids=["whole", "bytewise"])
@pytest.mark.parametrize(("version", "lines"), [(3, 5), (4, 7)])
def test_a_capture_of_ringserver(version, lines, chunks):
    data = shared("wire", f"ringserver-v{version}.received.bin").read_bytes()
    events = parse(version, chunks(data), lines)
    replies, body, info = events[:lines], events[lines:-1], events[-1]
    assert replies[0].text.startswith("SeedLink v4.0 (RingServer/4.5.3)")
    assert replies[-3:] == [Line("OK")] * 3
    assert [record.sequence for record in body] == list(range(2, 37))
    assert {decode(record.payload).channel[:-1] for record in body} == {"NP.1691..HN"}
    if version == 4:
        assert "RingServer" in json.loads(info.document)["software"]
    else:
        assert info.document.rstrip().endswith(b">")
        assert b"<seedlink software=" in info.document


@both_versions
@pytest.mark.parametrize("length", [128, 256, 512, 4096, 65536])
@pytest.mark.parametrize("miniseed", [2, 3])
def test_any_record_length(version, length, miniseed):
    sent = records(2, length=length, version=miniseed)
    events = parse(version, cut(frames(version, sent), range(0, 400_000, 97)))
    assert events == [Record(number, record) for number, record in enumerate(sent, 1)]


@both_versions
def test_an_error_or_an_end_can_stand_for_a_frame(version):
    one = frames(version, RECORDS[:1])
    events = parse(version, bytewise(one + b"ERROR LIMIT busy\r\n" + one + b"END"))
    assert events == [Record(1, RECORDS[0]), Line("ERROR LIMIT busy"), Record(1, RECORDS[0]), End()]


def test_other_payloads_are_passed_over():
    data = frame_v4(b"XA", 1, "XX_ONE", b"<a/>") + PONG + frames(4, RECORDS[:1])
    assert [type(event) for event in parse(4, [data])] == [Info, Record]


def test_a_line_is_made_printable():
    assert parse(3, [b"caf\xe9\x1b[2J\r\n"], lines=1) == [Line("caf\ufffd [2J")]


def test_the_limit_on_a_line():
    longest = b"x" * (MAX_LINE_BYTES - 1)
    assert parse(3, [longest + b"\n"], lines=1) == [Line(longest.decode())]
    with pytest.raises(LinkError, match="limit of 8192"):
        parse(3, [longest + b"x"], lines=1)


def test_a_frame_over_the_limit_is_refused_by_its_header():
    header = struct.pack("<4sIQB", b"SE2D", MAX_RECORD_BYTES + 1, 1, 0)
    assert "over the limit" in parse(4, [header])[0].reason


def test_the_limit_on_an_info_reply(monkeypatch):
    monkeypatch.setattr(protocol, "MAX_INFO_BYTES", 1000)
    with pytest.raises(LinkError, match="INFO reply is over the limit"):
        parse(3, [b"SLINFO *" + RECORDS[0]] * 20)


@pytest.mark.parametrize(
    ("offset", "byte"),
    [(0, b"X"), (3, b"Z"), (8 + 6, b"?"), (8 + 47, b"\0"), (8 + 54, b"\x13"), (8 + 54, b"\xff")],
    ids=["signature", "sequence", "quality", "no-blockette", "too-long", "impossible"],
)
def test_one_corrupt_v3_header_costs_one_record(offset, byte):
    data = bytearray(frames(3, RECORDS))
    data[520 + offset : 520 + offset + 1] = byte
    events = parse(3, bytewise(bytes(data)))
    assert payloads(events) == RECORDS[:1] + RECORDS[2:]
    assert sum(isinstance(event, Corrupt) for event in events) == 1


@both_versions
def test_a_frame_cut_short_is_never_delivered(version):
    data = frames(version, RECORDS[:1])[:-200] + frames(version, RECORDS[1:])
    assert payloads(parse(version, [data])) == RECORDS[1:]


@both_versions
def test_garbage_bytes_do_not_fill_the_buffer(version):
    parser = Parser()
    parser.expect_frames(version)
    for _ in range(100):
        parser.feed(b"noise" * 2000)
        while parser.next_event():
            pass
    assert len(parser._buffer) < 20_000


places = st.lists(st.integers(0, 10_000), max_size=30)
scraps = st.binary(max_size=40) | st.sampled_from(
    [b"SL", b"SLINFO *", b"SLINFO  ", b"SE2D", b"SEJI", b"MS\x03", b"END", b"ERROR", b"\r\n"]
)
edits = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 600), scraps), max_size=6)


def damaged(version, changes):
    data = bytearray(frames(version, MIXED) + (PONG if version == 4 else b"SLINFO  " + RECORDS[0]))
    for at, removed, added in changes:
        at %= len(data) + 1
        data[at : at + removed] = added
    return bytes(data)


@both_versions
@fuzz
@given(places)
def test_valid_frames_survive_any_chunking(version, places):
    assert payloads(parse(version, cut(frames(version, MIXED), places))) == MIXED


@both_versions
@fuzz
@given(edits, places)
def test_damage_reads_alike_however_it_is_chunked(version, changes, places):
    data = damaged(version, changes)
    assert parse(version, cut(data, places)) == parse(version, [data])


@both_versions
@fuzz
@given(st.lists(scraps, max_size=30).map(b"".join), edits)
def test_the_stream_goes_on_after_any_damage(version, noise, changes):
    data = damaged(version, changes) + noise + b"\n" + frames(version, RECORDS)
    assert payloads(parse(version, [data]))[-5:] == RECORDS[-5:]


@both_versions
@fuzz
@given(st.integers(0, 70), st.integers(0, 255))
def test_a_wrong_header_byte_loses_no_neighbouring_frame(version, offset, value):
    hit = bytearray(frames(version, RECORDS[1:2]))
    hit[offset] = value
    data = frames(version, RECORDS[:1]) + hit + frames(version, RECORDS[2:])
    got = payloads(parse(version, [data]))
    assert got[0] == RECORDS[0]
    assert got[-4:] == RECORDS[2:]
    assert len(got) <= len(RECORDS)
