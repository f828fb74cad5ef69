import json
import random
import time
from dataclasses import asdict

import pytest

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.inputs.miniseed import decode
from obewatch.inputs.seedlink import resume
from obewatch.inputs.seedlink.client import Position
from obewatch.inputs.seedlink.protocol import V3_SEQUENCES
from obewatch.inputs.seedlink.resume import ResumePositions
from obewatch.rehearsal.replay.server import ReplayServer
from tests.inputs.seedlink.rig import SENSOR, START_NS, Collector, frames, records, scripted, until

RECORDS = records(20)
OTHER = "XX.TWO..HN"

both_versions = pytest.mark.parametrize("version", [3, 4])


def after(sent, sensors=(SENSOR,), first=1):
    """The positions of a client that got these records, as they come back from disk."""
    bookmarks = ResumePositions(sensors, {})
    for sequence, record in enumerate(sent, first):
        bookmarks.advance(sequence, decode(record))
    saved = json.dumps({name: asdict(at) for name, at in bookmarks.positions().items()})
    positions = {name: Position(**fields) for name, fields in json.loads(saved).items()}
    assert positions == bookmarks.positions() == ResumePositions(sensors, positions).positions()
    return positions


@both_versions
@pytest.mark.parametrize("first", [1, V3_SEQUENCES - 28, 5 * V3_SEQUENCES + 7])
async def test_a_drop_loses_nothing_and_repeats_little(version, first):
    server = ReplayServer(RECORDS[:30], speed=0, first_sequence=first)
    async with server, Collector(server.port, protocol=version) as client:
        await client.has(RECORDS[:30])
        server.drop_clients()
        for record in RECORDS[30:]:
            server.append(record)
        await client.has(RECORDS)
        assert client.got == RECORDS[:30] + RECORDS[25:]


@both_versions
async def test_many_drops_in_a_backlog_lose_nothing(version):
    sent, chance = records(300, SENSOR, OTHER), random.Random(version)
    async with ReplayServer(speed=0) as server:
        async with Collector(server.port, [SENSOR, OTHER], protocol=version) as client:
            for record in sent:
                server.append(record)
                if chance.random() < 0.01:
                    seen = client.connections
                    server.drop_clients()
                    await until(lambda seen=seen: client.connections > seen)
            await client.has(sent)
        assert client.connections > 10


@both_versions
@pytest.mark.parametrize("first", [1, 20, 9000])
async def test_a_restarted_server_is_searched_by_time(version, first):
    positions = after(RECORDS[:30], first=10)
    server = ReplayServer(RECORDS, speed=0, first_sequence=first)
    async with server, Collector(server.port, positions=positions, protocol=version) as client:
        await client.has(RECORDS[30:])
        assert client.got == RECORDS[24:]


@both_versions
async def test_records_lost_by_the_server_do_not_stop_later_ones(version):
    server = ReplayServer(RECORDS[:30], speed=0)
    async with server, Collector(server.port, protocol=version) as client:
        await client.has(RECORDS[:30])
        server.drop_clients()
        server.forget()
        for record in RECORDS[45:]:
            server.append(record)
        await client.has(RECORDS[45:])
        assert client.got == RECORDS[:30] + RECORDS[45:]


async def test_a_record_from_before_1970_can_be_resumed():
    sent = records(10, start_ns=-(10**9) * NS)
    server = ReplayServer(sent, speed=0)
    async with server, Collector(server.port, positions=after(sent[:15])) as client:
        await client.has(sent[15:])
        assert client.got == sent[10:]


RINGSERVER = b"SeedLink v4.0 (RingServer/4.5.3) :: SLPROTO:4.0\r\nRing\r\n"
BY_SEQUENCE = {3: "DATA 00001A", 4: "DATA 26"}
BY_TIME = {3: "TIME 2020,09,13,12,26,48", 4: "DATA ALL 2020-09-13T12:26:48Z"}


@both_versions
@pytest.mark.parametrize("first_answer", [RECORDS[57:], []], ids=["skips-to-live", "waits"])
async def test_a_server_that_ignores_the_sequence_is_asked_by_time(version, first_answer):
    script = scripted(version, frames(version, first_answer), frames(version, RECORDS[24:]))
    settings = {"positions": after(RECORDS[:30]), "keepalive_s": 0.05, "timeout_s": 1.0}
    async with script as server, Collector(server.port, **settings) as client:
        await client.has(RECORDS[30:])
        assert server.commands("DATA", "TIME") == [BY_SEQUENCE[version], BY_TIME[version]]
        server.drop()
        await until(lambda: len(server.commands("DATA", "TIME")) > 2)
        assert server.commands("DATA", "TIME")[2] in ("DATA 1", "DATA 000001")


@pytest.mark.parametrize(("skipped", "requests"), [(0, 1), (1, 2)])
async def test_a_resume_with_no_gap_and_no_duplicate_keeps_the_connection(skipped, requests):
    ends = {packet.channel: packet.end_ns for packet in map(decode, RECORDS[:30])}
    script = scripted(4, frames(4, RECORDS[30 + skipped :]), frames(4, RECORDS[24:]))
    settings = {"positions": after(RECORDS[:30]), "ends": ends.copy}
    async with script as server, Collector(server.port, **settings) as client:
        await client.has(RECORDS[30:])
        assert len(server.commands("DATA")) == requests


async def test_a_station_left_waiting_is_noticed_while_another_flows():
    positions = after(RECORDS[:30]) | after(records(10, OTHER), [OTHER])
    settings = {"positions": positions, "keepalive_s": 0.05, "timeout_s": 1.0}
    script = scripted(4, frames(4, RECORDS[25:30], 26))
    async with script as server, Collector(server.port, [SENSOR, OTHER], **settings):
        await until(lambda: len(server.commands("DATA")) == 4)
    assert ["ALL" in line for line in server.commands("DATA")] == [False, False, False, True]


async def test_a_server_without_time_windows_gets_the_sequence_alone():
    script = scripted(4, replies={"HELLO": RINGSERVER, "DATA 26 2": b"ERROR ARGUMENTS\r\n"})
    async with script as server, Collector(server.port, positions=after(RECORDS[:30])) as client:
        await until(lambda: client.connected)
        assert server.commands("DATA") == ["DATA 26 2020-09-13T12:26:48Z", "DATA 26"]


async def test_a_dead_stations_old_position_is_not_sent_to_ringserver(monkeypatch):
    monkeypatch.setattr(resume, "DEAD_AFTER_RECORDS", 10)
    sensors = [OTHER, SENSOR]
    positions = after(records(1, OTHER) + RECORDS[:27], sensors)
    script = scripted(4, replies={"HELLO": RINGSERVER})
    async with script as server, Collector(server.port, sensors, positions) as client:
        await until(lambda: client.connected)
        assert server.commands("DATA") == ["DATA", "DATA 26 2020-09-13T12:26:47Z"]


def time_after(*starts):
    bookmarks = ResumePositions([SENSOR], {})
    for sequence, (letter, second) in enumerate(starts):
        bookmarks.advance(sequence, Packet(SENSOR + letter, START_NS + second * NS, 100.0, []))
    return (bookmarks.positions()["XX_ONE"].time_ns - START_NS) // NS


def test_a_late_channel_holds_the_position_until_it_is_dead(monkeypatch):
    monkeypatch.setattr(resume, "DEAD_AFTER_RECORDS", 50)
    assert time_after(("Z", 3), *[("E", second) for second in range(50)]) == 3
    assert time_after(("Z", 3), *[("E", second) for second in range(51)]) == 49


@pytest.mark.parametrize(("wild", "expected"), [(-(10**9), 7), (10**8, 8)])
def test_one_wrong_timestamp_does_not_move_the_position(wild, expected):
    assert time_after(("E", 7), ("E", 8), ("E", wild)) == expected


def test_a_position_is_never_in_the_future():
    assert START_NS + time_after(*[("E", 7 * 10**9)] * 3) * NS <= time.time_ns()


def test_only_stations_with_new_records_get_a_new_position():
    bookmarks = ResumePositions([SENSOR, OTHER], after(records(2, SENSOR, OTHER), [SENSOR, OTHER]))
    before = bookmarks.positions()
    kept = asdict(before["XX_ONE"])
    bookmarks.advance(99, decode(RECORDS[9]))
    now = bookmarks.positions()
    assert now["XX_TWO"] is before["XX_TWO"]
    assert now["XX_ONE"] != before["XX_ONE"]
    assert asdict(before["XX_ONE"]) == kept


def test_unsubscribed_sensors_get_no_position():
    assert after(records(2, OTHER, "XX.ONE..HH")) == {}
    assert ResumePositions([SENSOR], {"XX_TWO": Position(1, 2)}).positions() == {}


def test_a_position_needs_only_a_sequence_and_a_time():
    position = ResumePositions([SENSOR], {"XX_ONE": Position(5, START_NS)}).positions()["XX_ONE"]
    assert (position.sequence, position.time_ns) == (5, START_NS)
