import asyncio
import time

import pytest

from obewatch.core.units import NS
from obewatch.inputs.seedlink.probe import offered_channels, probe
from obewatch.rehearsal.replay.server import ReplayServer
from tests.inputs.seedlink.rig import (
    SENSOR,
    START_NS,
    damaged,
    frames,
    records,
    scripted,
    source,
    until,
)
from tests.support.needs import free_port
from tests.support.servers import FilteringServer

OTHER = "XX.TWO.10.HN"

both_versions = pytest.mark.parametrize("version", [3, 4])


@both_versions
async def test_each_channel_is_read_without_waiting_out_the_time(version):
    async with ReplayServer(records(30, SENSOR, OTHER), speed=0) as server:
        before_s = time.time()
        found = await probe(source(server.port, protocol=version), [SENSOR], wait_s=1000)
    assert (found.protocol, found.silent, found.error) == (version, [], None)
    assert list(found.channels) == [SENSOR + letter for letter in "ENZ"]
    for index, reading in enumerate(found.channels.values()):
        assert (reading.rate_hz, reading.start_ns) == (100, START_NS + 29 * NS)
        assert reading.mean_counts == pytest.approx(1000 * index, abs=25)
        assert before_s <= START_NS / NS + 30 + reading.age_s <= time.time()


async def test_a_silent_sensor_is_named():
    async with ReplayServer(records(2), speed=0) as server:
        found = await probe(source(server.port), [SENSOR, OTHER], wait_s=1)
    assert (len(found.channels), found.silent, found.error) == (3, [OTHER], None)


async def test_a_probe_reports_both_a_refusal_and_the_channels_received():
    stream = frames(4, [b"?" * 512, *records(1)])
    async with scripted(4, stream, replies={"STATION XX_TWO": b"ERROR LIMIT\r\n"}) as server:
        found = await probe(source(server.port), [SENSOR, OTHER])
    assert (len(found.channels), found.silent) == (3, [OTHER])
    assert found.error == f"the server refused {OTHER} (ERROR LIMIT)"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (damaged, "integrity check for Steim2 failed"),
        (lambda record: record[:52] + b"\2" + record[53:], "encoding"),
        (lambda record: record[:46] + bytes(2) + record[48:], "no blockette 1000"),
        (lambda record: record[:30] + bytes(2) + record[32:], "holds no samples"),
        (lambda record: record[:13] + b"00" + record[15:], "XX.ONE.00.HNZ, which was not asked"),
    ],
)
async def test_refused_records_are_explained_without_a_long_wait(change, words):
    async with scripted(3, frames(3, map(change, records(2)))) as server:
        found = await probe(source(server.port), [SENSOR], 0.2, longest_wait_s=1000)
    assert found.silent == [SENSOR]
    assert words in found.reasons[SENSOR]


async def test_long_records_are_awaited_and_measured():
    async with FilteringServer() as server:
        probing = asyncio.create_task(probe(source(server.port), [SENSOR], 0, longest_wait_s=1000))
        await until(lambda: "INFO STREAMS" in server.heard)
        for record in records(42, packet_s=42, length=8192):
            server.append(record)
        found = await probing
    assert (found.silent, found.record_s, found.allow_s) == ([], 42, 65)


async def test_a_sensor_that_the_server_does_not_list_is_not_awaited():
    async with ReplayServer(records(2), speed=0) as server:
        found = await probe(source(server.port), [SENSOR, OTHER], 0, longest_wait_s=1000)
    assert found.silent == [OTHER]


async def test_a_server_that_is_down():
    found = await probe(source(free_port()), [SENSOR])
    assert (found.protocol, found.channels, found.silent) == (None, {}, [SENSOR])
    assert found.error == "cannot connect: Connection refused"


@both_versions
async def test_the_channels_on_offer(version):
    sensors = [OTHER, *(f"XX.S{number:02}..HN" for number in range(20))]
    async with ReplayServer(records(1, *sensors)) as server:
        offered = await offered_channels(source(server.port, protocol=version))
    assert offered == sorted(sensor + letter for sensor in sensors for letter in "ENZ")


@both_versions
async def test_a_server_that_lists_nothing(version):
    async with scripted(version) as server:
        assert await offered_channels(source(server.port)) is None
