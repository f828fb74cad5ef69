"""The client against each habit that servers are known to have."""

import asyncio

import pytest

from obewatch.core.units import NS
from obewatch.inputs.miniseed import decode
from obewatch.inputs.seedlink.probe import probe
from tests.inputs.seedlink.rig import SENSOR, START_NS, Collector, records, source, until
from tests.support.servers import (
    ERROR,
    OK,
    EagerRecorder,
    FilteringServer,
    LiteralRecorder,
    Recorder,
    UniStationRecorder,
)

RECORDS = records(30)
SLOW = records(30, start_ns=START_NS - 1800 * NS)
OTHER = "XX.TWO..HN"
HASTY = {"keepalive_s": 0.05, "timeout_s": 0.6}


def follower(server, sensors=(SENSOR,), **settings):
    """A client that knows where its data end, as the daemon's does."""

    def ends():
        return {
            p.channel: p.end_ns for p in sorted(map(decode, client.got), key=lambda p: p.end_ns)
        }

    client = Collector(server.port, sensors, ends=ends, **HASTY | settings)
    return client


def put(server, sent):
    for record in sent:
        server.append(record)


async def deliver(server, client, sent):
    await until(lambda: client.connected and server.clients)
    put(server, sent)
    await client.has(sent)


@pytest.mark.parametrize("older", [SLOW, RECORDS[15:45]], ids=["slow-clock", "backfill"])
@pytest.mark.parametrize("while_down", [True, False])
async def test_older_data_get_through_after_a_reconnection(older, while_down):
    async with FilteringServer() as server, follower(server) as client:
        await deliver(server, client, RECORDS[:15] + RECORDS[45:])
        server.drop_clients()
        if not while_down:
            await until(lambda: client.connections == 2)
        put(server, older)
        await client.has(older)
        assert server.commands("DATA", "TIME") == ["DATA", "DATA 000037"]


@pytest.mark.parametrize("before", [15, 60])
@pytest.mark.parametrize("after", [30, 90])
@pytest.mark.parametrize("slow", [True, False])
async def test_a_server_that_lost_its_buffer_gives_all_of_its_new_one(before, after, slow):
    new = (SLOW if slow else records(30, start_ns=START_NS + 100 * NS))[:after]
    async with FilteringServer() as server, follower(server) as client:
        await deliver(server, client, RECORDS[:before])
        server.forget()
        put(server, new)
        await client.has(new)
        await until(lambda: client.connected and not server.filtering)


async def test_what_a_request_by_time_held_back_comes_afterwards():
    async with FilteringServer() as server, follower(server) as client:
        await deliver(server, client, RECORDS[:60])
        server.forget()
        put(server, RECORDS[60:])
        await until(lambda: server.filtering and RECORDS[-1] in client.got)
        put(server, SLOW)
        await client.has(RECORDS + SLOW)
        assert server.commands("DATA", "TIME")[2:] == ["TIME 2020,09,13,12,26,58", "DATA 000000"]


async def test_only_the_station_that_lost_its_place_is_asked_by_time():
    two = records(30, OTHER)
    async with FilteringServer() as server, follower(server, [SENSOR, OTHER]) as client:
        await deliver(server, client, RECORDS[:30] + two[:30])
        server.forget()
        put(server, RECORDS + two[30:])
        await client.has(RECORDS + two)
        assert len(server.commands("TIME")) == 1


class NoTimeWindows(FilteringServer):
    def on_time(self, *_):
        return ERROR


class HangsUpOnTime(FilteringServer):
    def on_time(self, *_):
        raise ConnectionResetError


class NoSequences(FilteringServer):
    """Its numbers mean nothing, but it can search by time."""

    def on_data(self, connection, number=None, time=None):
        return super().on_data(connection, None, time)


@pytest.mark.parametrize("kind", [NoTimeWindows, HangsUpOnTime, NoSequences])
async def test_a_server_with_one_way_to_search_loses_nothing(kind):
    async with kind() as server, follower(server) as client:
        await deliver(server, client, RECORDS[:60])
        server.forget()
        put(server, RECORDS[60:])
        await client.has(RECORDS)
        await until(lambda: client.connected and not server.filtering)


async def test_a_server_with_no_buffer_is_left_alone_once_the_gap_is_certain():
    class LiveOnly(FilteringServer):
        def on_data(self, connection, *_):
            return super().on_data(connection)

    async with LiveOnly() as server, follower(server) as client:
        await deliver(server, client, RECORDS[:15])
        server.drop_clients()
        for connections, first in enumerate([30, 45, 60], 2):
            await until(lambda connections=connections: client.connections == connections)
            await deliver(server, client, RECORDS[first : first + 3])
        await asyncio.sleep(HASTY["timeout_s"] * 2)
        assert client.connections == 4


async def test_a_link_that_answers_but_sends_no_data_is_renewed(caplog):
    async with FilteringServer() as server, follower(server, stale_after_s=0.2) as client:
        await deliver(server, client, RECORDS[:30])
        server.stall()
        put(server, RECORDS[30:])
        await client.has(RECORDS)
    assert "the server answers, but sends no data; reconnecting" in caplog.text


async def test_a_link_is_not_renewed_between_long_records():
    async with FilteringServer() as server, follower(server, stale_after_s=0.2) as client:
        await deliver(server, client, records(42, packet_s=42, length=8192))
        await asyncio.sleep(HASTY["timeout_s"] * 2)
        assert client.connections == 1


class RefusesWildcards(Recorder):
    def accepts(self, selector):
        return "?" not in selector and "." not in selector


class KeepsLastSelector(Recorder):
    def on_select(self, connection, selector):
        connection.stations[connection.station].selectors.clear()
        return super().on_select(connection, selector)


class NoSelect(UniStationRecorder):
    def accepts(self, selector):
        return False


class IgnoresStation(UniStationRecorder):
    def on_station(self, *_):
        return b""


class HangsUpOnStation(UniStationRecorder):
    def on_station(self, *_):
        raise ConnectionResetError


class UniStationWithOk(UniStationRecorder):
    on_data, on_end = Recorder.on_data, Recorder.on_end


class NeverSaysOk(Recorder):
    def on_station(self, *arguments):
        return super().on_station(*arguments).removeprefix(OK)

    def on_select(self, *arguments):
        return super().on_select(*arguments).removeprefix(OK)

    def on_data(self, *arguments):
        return super().on_data(*arguments).removeprefix(OK)


class SaysOkToEnd(Recorder):
    def on_end(self, connection):
        return super().on_end(connection) + OK


@pytest.mark.parametrize(
    "kind",
    [
        *(LiteralRecorder, RefusesWildcards, KeepsLastSelector, NoSelect),
        *(UniStationRecorder, IgnoresStation, HangsUpOnStation, UniStationWithOk),
        *(EagerRecorder, NeverSaysOk, SaysOkToEnd),
    ],
)
async def test_a_simple_recorder_is_probed_read_and_resumed(kind, caplog):
    async with kind(RECORDS[:30]) as server, follower(server) as client:
        found, _ = await asyncio.gather(
            probe(source(server.port, **HASTY), [SENSOR]), client.has(RECORDS[:30])
        )
        assert (len(found.channels), found.error, found.reasons) == (3, None, {})
        await deliver(server, client, RECORDS[30:60])
        assert not [entry for entry in caplog.records if entry.levelname == "WARNING"]
        server.drop_clients()
        put(server, RECORDS[60:])
        await client.has(RECORDS)
        await until(lambda: client.last_error is None)
        assert (client.corrupt_frames, client.refusals.by_sensor()) == (0, {})


async def test_a_recorder_that_says_nothing_until_its_first_record():
    class Empty(UniStationRecorder):
        def on_data(self, connection):
            return super().on_data(connection, "1")

    async with Empty(RECORDS[:1]) as server, follower(server) as client:
        probing = asyncio.create_task(
            probe(source(server.port, **HASTY), [SENSOR], 0, longest_wait_s=1000)
        )
        await until(lambda: "INFO STREAMS" in server.heard)
        await deliver(server, client, RECORDS)
        assert (await probing).reasons == {}
        assert not server.commands("END")


async def test_components_with_unusual_letters_are_named_if_known():
    sent = [record[:17] + b"U" + record[18:] for record in RECORDS[:1]]
    async with LiteralRecorder(sent) as server, follower(server, channels=[SENSOR + "U"]) as client:
        await client.has(sent)
        assert server.commands("SELECT") == ["SELECT --HNU.D", "SELECT --HN?.D"]


async def test_a_refused_station_is_not_taken_for_a_recorder_without_stations():
    class Refuses(FilteringServer):
        def on_station(self, *_):
            return ERROR

    async with Refuses(RECORDS) as server, follower(server) as client:
        await client.fails_with(f"the server refused {SENSOR} (ERROR)")
        assert client.trouble.endswith(f"the server refused {SENSOR} (ERROR)")
        assert client.refusals.by_sensor() == {SENSOR: "the server refused it (ERROR)"}


@pytest.mark.parametrize("reply", ["ERROR", "ERROR access denied"])
async def test_a_refusal_of_end_is_not_taken_for_silence(reply):
    class RefusesEnd(FilteringServer):
        def on_end(self, _):
            return f"{reply}\r\n".encode()

    async with RefusesEnd() as server, follower(server) as client:
        found = await probe(source(server.port), [SENSOR], 0.2, longest_wait_s=1000)
        assert reply in found.reasons[SENSOR]
        await until(lambda: reply in client.refusals.by_sensor().get(SENSOR, ""))


async def test_replies_that_come_after_the_wait_are_not_trusted():
    class Slow(FilteringServer):
        def on_station(self, connection, *arguments):
            reply = super().on_station(connection, *arguments)
            connection.owed = reply if len(self.commands("STATION")) == 1 else b""
            return b"" if connection.owed else reply

        def on_end(self, connection):
            return super().on_end(connection) + connection.owed

    async with Slow() as server, follower(server) as client:
        await deliver(server, client, RECORDS)
        assert len(server.commands("STATION")) == 2
