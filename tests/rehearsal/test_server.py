import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest

from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.miniseed import decode
from obewatch.rehearsal.replay.repack import repack
from obewatch.rehearsal.replay.server import ReplayServer
from tests.inputs.seedlink.rig import (
    SENSOR,
    START_NS,
    Collector,
    frames,
    packets,
    records,
    until,
)

RECORDS = records(5)


async def converse(server, *commands, ending=b"END"):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write("".join(f"{command}\r\n" for command in commands).encode())
    received = b""
    async with asyncio.timeout(30):
        while not received.endswith(ending) and (data := await reader.read(65536)):
            received += data
    writer.close()
    return received


async def test_no_record_is_released_before_its_time():
    loop, arrivals = asyncio.get_running_loop(), []
    async with ReplayServer(RECORDS, speed=20) as server:
        await converse(server, "HELLO", ending=b"replay\r\n")
        assert not server.started.is_set()
        began = loop.time()
        async with Collector(server.port, then=lambda _: arrivals.append(loop.time())) as client:
            await client.has(RECORDS)
        assert server.finished.is_set()
    assert all(at - began >= (index // 3 + 1) / 20 for index, at in enumerate(arrivals))


async def test_the_years_between_two_earthquakes_are_skipped():
    sent = records(2) + records(2, start_ns=START_NS + 10**8 * NS)
    async with ReplayServer(sent, speed=50) as server, Collector(server.port) as client:
        await client.has(sent)
        assert client.got == sent


async def test_a_late_client_gets_everything_and_one_that_never_reads_holds_up_nobody():
    sent = records(100, length=65536)
    async with ReplayServer(sent, speed=0) as server:
        _, deaf = await asyncio.open_connection("127.0.0.1", server.port)
        deaf.write(b"DATA\r\n")
        await server.finished.wait()
        async with Collector(server.port) as client:
            await until(lambda: len(client.got) == len(sent))
        deaf.close()
    assert client.got == sent


@pytest.mark.parametrize(
    ("version", "commands", "first", "stop"),
    [
        (3, ["STATION ONE XX", "TIME 2020,9,13,12,26,41 2020,9,13,12,26,43", "END"], 3, 9),
        (3, ["STATION ONE", "FETCH 00000A", "END"], 9, 15),
        (3, ["fetch"], 0, 15),
        (4, ["STATION XX_*", "DATA ALL 2020-09-13T12:26:41Z 2020-09-13T12:26:43Z", "END"], 3, 9),
        (4, ["STATION *", "SELECT *Z !*E", "DATA 14", "ENDFETCH"], 14, 15),
    ],
)
async def test_a_request_with_an_end_time_is_ended_by_the_server(version, commands, first, stop):
    commands = ["SLPROTO 4.0"] * (version == 4) + commands
    async with ReplayServer(RECORDS, speed=0) as server:
        received = await converse(server, *commands)
    replies = b"OK\r\n" * (len(commands) - 1)
    assert received == replies + frames(version, RECORDS[first:stop], first + 1) + b"END"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("BOGUS", "UNSUPPORTED"),
        ("SLPROTO 9.0", "UNSUPPORTED"),
        ("STATION", "ARGUMENTS"),
        ("SELECT [", "ARGUMENTS"),
        ("DATA x", "ARGUMENTS"),
        ("DATA 1 yesterday", "ARGUMENTS"),
        ("DATA 1 2020-09-13T12:26:41", "ARGUMENTS"),
        ("SELECT" + " *" * 1001, "LIMIT"),
        ("x" * 9000, "LIMIT"),
    ],
    ids=lambda value: value[:30],
)
async def test_a_bad_command_gets_its_error(command, code):
    async with ReplayServer(RECORDS) as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        writer.write(f"SLPROTO 4.0\r\n{command}\r\n".encode())
        assert await reader.readline() == b"OK\r\n"
        assert (await reader.readline()).startswith(f"ERROR {code} ".encode())
        writer.close()


async def test_info_lists_records_that_are_not_yet_released():
    async with ReplayServer(records(5, SENSOR, "YY.TWO..HN")) as server:
        received = await converse(server, "SLPROTO 4.0", "INFO STREAMS XX_* *Z", ending=b"}]}]}")
    [station] = json.loads(received[4 + 17 :])["station"]
    [stream] = station["stream"]
    assert (station["id"], stream["id"]) == ("XX_ONE", "_H_N_Z")
    assert stream["end_time"] == "2020-09-13T12:26:45.000000Z"


async def test_a_damaged_record_is_served_as_it_is():
    sent = [RECORDS[0], b"?" * 512, RECORDS[1]]
    async with ReplayServer(sent, speed=0) as server, Collector(server.port) as client:
        await client.has(sent)
        assert client.got == sent


async def test_a_port_in_use_is_explained():
    async with ReplayServer() as first:
        with pytest.raises(InputError, match=f"{first.port}: Address already in use"):
            await ReplayServer(port=first.port).__aenter__()


@pytest.mark.parametrize("packet_s", [0.01, 0.37, 1, 60])
@pytest.mark.parametrize("scale", [1, 2**20, 0.1])
def test_repacking_keeps_every_sample_and_its_time(packet_s, scale):
    whole = packets(6)[2]
    whole = replace(whole, start_ns=START_NS + 48_393_000, counts=(whole.counts - 1000) * scale)
    pieces = [decode(record) for record in repack(whole.split(77)[::-1], packet_s, 5 * NS)]
    np.testing.assert_array_equal(np.concatenate([p.counts for p in pieces]), whole.counts)
    assert pieces[0].start_ns == whole.start_ns + 5 * NS
    assert [p.start_ns for p in pieces[1:]] == [p.end_ns for p in pieces[:-1]]
    assert max(len(p.counts) for p in pieces) <= packet_s * 100


def test_repacking_keeps_a_gap_and_long_codes():
    whole = packets(3, "XX.LONGNAME..HN")[0]
    pieces = [decode(record) for record in repack([whole.cut(0, 150), whole.cut(151)])]
    assert [(p.start_ns - START_NS) / NS for p in pieces] == [0, 1, 1.51, 2.51]
    assert {p.channel for p in pieces} == {whole.channel}
