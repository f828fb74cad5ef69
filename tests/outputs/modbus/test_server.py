"""A daemon in the test's own process, read by Debian's mbpoll and by raw sockets."""

import asyncio
import math
import re
import socket
import struct
from contextlib import AsyncExitStack, suppress

import pytest

from obewatch.core.clock import now
from obewatch.core.messages import Action
from obewatch.core.settings.connections import Modbus
from obewatch.errors import InputError
from obewatch.groundmotion.synthetic import COUNTS_PER_G, SENSOR
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor import monitor as monitor_module
from obewatch.outputs.modbus.layout import id_code
from obewatch.outputs.modbus.server import ModbusServer
from obewatch.rehearsal import drill_inputs
from obewatch.rehearsal.drill import Drill, DrillResult
from obewatch.service.daemon import open_daemon
from tests.support import quakes
from tests.support.needs import PATIENCE_S, free_port, obewatch, program

pytestmark = pytest.mark.server

SILENT, NOT_MEASURED = "KS.TB.01.HN", 32768
READ_VERSION, VERSION_READ = bytes.fromhex("04 0000 0001"), bytes.fromhex("04 02 0001")


def frame(pdu, unit=1, transaction=7):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.02)


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def answer(self, unit=1, transaction=7):
        header = struct.unpack(">HHHB", await self.reader.readexactly(7))
        assert header == (transaction, 0, header[2], unit)
        return await self.reader.readexactly(header[2] - 1)

    async def ask(self, pdu, unit=1):
        self.writer.write(frame(pdu, unit))
        return await self.answer(unit)

    async def was_dropped(self):
        with suppress(ConnectionError):
            async with asyncio.timeout(10):
                return await self.reader.read() == b""
        return True


class Plant:
    def __init__(self, site, stack):
        self.site, self.port, self._stack = site, free_port(), stack
        site.settings["modbus"] = {"listen": f"127.0.0.1:{self.port}"}
        site.settings["sensors"].append(
            {"id": SILENT, "role": "structure", "counts_per_g": COUNTS_PER_G}
        )

    async def open(self):
        self.config = config = load_config(self.site.write())
        calibration = {sensor.id: sensor_calibration(sensor) for sensor in config.sensors}
        self.daemon = await self._stack.enter_async_context(open_daemon(config, calibration))
        self.monitor = self.daemon.monitor

    async def serve(self, **settings):
        """Only the Modbus server, as while the engine is starting."""
        self.site.settings["modbus"] |= settings
        await self.open()
        await self.daemon.output(ModbusServer).start()
        self._stack.push_async_callback(self.daemon.output(ModbusServer).stop)

    async def run(self):
        await self.open()
        stop = asyncio.Event()
        task = asyncio.create_task(self.daemon.run(stop))
        self._stack.push_async_callback(asyncio.wait, [task])
        self._stack.callback(stop.set)
        await self.monitor.ready.wait()

    async def connect(self):
        client = Client(*await asyncio.open_connection("127.0.0.1", self.port))
        self._stack.callback(client.writer.close)
        return client

    async def mbpoll(self, *arguments):
        command = [program("mbpoll"), "-1", "-0", "-o", "10", "-p", self.port, *arguments]
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
        process = await asyncio.create_subprocess_exec(*map(str, command), **pipes)
        return (await process.communicate())[0].decode()

    async def read(self, address, count, table=3):
        printed = await self.mbpoll("-t", table, "-r", address, "-c", count, "127.0.0.1")
        values = [int(value) for value in re.findall(r"^\[\d+\]:\s+(\d+)", printed, re.MULTILINE)]
        assert len(values) == count, printed
        return values

    async def state(self):
        """The OBE state, and the six discrete inputs."""
        return (await self.read(2, 1))[0], "".join(map(str, await self.read(0, 6, table=1)))

    async def wait_for(self, address, value):
        async with asyncio.timeout(PATIENCE_S):
            while await self.read(address, 1) != [value]:
                await asyncio.sleep(0.1)


@pytest.fixture
async def plant(new_site, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    async with AsyncExitStack() as stack:
        yield Plant(new_site(), stack)


async def test_mbpoll_follows_an_earthquake(plant, feed):
    plant.site.settings["sensors"].pop()  # the event would stay open for the silent one
    await plant.run()
    monitor = plant.monitor
    assert (await plant.state())[1][0] == "0"  # not healthy before the first data
    feed.send(quakes.quiet(70, start_s=-70))
    await plant.wait_for(101, 1)
    assert await plant.state() == (1, "100000")
    assert await plant.read(100, 7) == [1, 1, 1, 1, 1, id_code(SENSOR), NOT_MEASURED]
    assert await plant.read(2, 118, table=4) == await plant.read(2, 118)
    assert 0 not in await plant.read(0, 120)

    packets = quakes.in_order(quakes.strong())
    first = next(n for n, p in enumerate(packets) if p.counts.std() > 0.01 * COUNTS_PER_G)
    cut = first // 3 * 3 + 3 * 20
    feed.send(packets[:cut])
    await until(lambda: monitor.events.open_events)
    await plant.wait_for(2, 3)
    await asyncio.sleep(1)  # for the sliding window
    assert await plant.state() == (3, "111000")
    live = monitor.windows.live(SENSOR, with_spectra=False)
    largest = [
        math.ceil(1000 * max(getattr(part, name) for part in live.components))
        for name in ("pga_g", "cav_std_gs", "spectrum_ratio")
    ]
    assert await plant.read(101, 4) == [*largest, round(10 * live.jma.intensity)]
    assert largest[1] > 160
    assert largest[2] > 1000

    feed.send(packets[cut:])
    await until(lambda: not monitor.events.open_events)
    assert await plant.state() == (3, "101000")
    assert "Illegal function" in await plant.mbpoll("-t", 4, "-r", 2, "127.0.0.1", 1)
    assert await plant.read(2, 1) == [3]


async def test_a_sensor_that_falls_silent_is_not_measured(plant, feed):
    plant.site.settings["health"]["stale_after_s"] = 3.0
    await plant.run()
    feed.send(quakes.quiet(20))
    await plant.wait_for(101, 1)
    assert await plant.read(120, 6) == [3, *[NOT_MEASURED] * 4, id_code(SILENT)]
    await plant.wait_for(2, 5)
    assert await plant.state() == (5, "000010")
    assert await plant.read(100, 5) == [3, *[NOT_MEASURED] * 4]


async def test_a_usable_sensor_with_a_fault_says_so_and_is_still_measured(plant, feed):
    plant.site.settings["health"]["late_after_s"] = 30.0  # the records are years old
    await plant.run()
    feed.send(quakes.quiet(20))
    await plant.wait_for(101, 1)
    assert await plant.read(100, 2) == [2, 1]


async def test_a_stalled_engine_stops_the_heartbeat_and_drops_healthy(plant, feed, monkeypatch):
    await plant.run()
    feed.send(quakes.quiet(20))
    await plant.wait_for(101, 1)
    async with asyncio.timeout(PATIENCE_S):
        first = await plant.read(1, 1)
        while await plant.read(1, 1) <= first:
            await asyncio.sleep(0.2)
    monkeypatch.setattr(plant.monitor, "tick", lambda: None)
    monkeypatch.setattr(monitor_module, "STALLED_S", 1)
    await until(lambda: not plant.monitor.alive())
    beat = await plant.read(1, 1)
    assert await plant.state() == (5, "000010")
    assert await plant.read(100, 5) == [5, *[NOT_MEASURED] * 4]
    await asyncio.sleep(1.2)
    assert await plant.read(1, 1) == beat


async def test_a_drill_leaves_the_port_and_the_registers_alone(plant, feed):
    await plant.run()
    feed.send(quakes.quiet(20))
    await plant.wait_for(101, 1)
    motions, outcome = drill_inputs.simulated(plant.config, 6.5, 10, 0), DrillResult()
    await Drill(plant.config, motions, 200, "127.0.0.1:0", 0, None, print).run(outcome)
    assert "alarm" in outcome.steps
    assert await plant.state() == (1, "100000")


async def test_a_drill_can_serve_a_map_of_its_own_but_not_on_the_real_port(plant):
    await plant.open()
    arguments = "--config", plant.site.file, "--magnitude", 6.5, "--distance-km", 10
    refused = obewatch("drill", *arguments, "--modbus", f"localhost:{plant.port}")
    assert refused.returncode == 2
    assert "is the real daemon's port" in refused.stderr

    plant.port = free_port()
    motions, outcome = drill_inputs.simulated(plant.config, 6.5, 10, 0), DrillResult()
    drill = Drill(
        plant.config, motions, 200, "127.0.0.1:0", 60, None, print, f"127.0.0.1:{plant.port}"
    )
    running = asyncio.create_task(drill.run(outcome))
    await until(lambda: "alarm" in outcome.steps)
    assert await plant.read(2, 1) == [3]
    running.cancel()
    await asyncio.wait([running])


async def test_it_is_blind_while_starting_and_answers_any_unit_id(plant):
    await plant.serve()
    assert await plant.read(0, 4) == [1, 1, 5, 2]
    assert await plant.read(100, 2) == [5, NOT_MEASURED]
    client = await plant.connect()
    for unit in range(256):
        assert await client.ask(READ_VERSION, unit) == VERSION_READ


async def test_every_other_function_gets_an_exception(plant):
    await plant.serve()
    client = await plant.connect()
    well_formed = [
        *("05 0002 ff00", "06 0002 0001", "0f 0000 0006 01 3f", "10 0002 0001 02 0001"),
        *("15 09 06 0001 0000 0001 0001", "16 0002 0000 0001", "08 0004 0000", "2b 0e 01 00"),
        "17 0000 0001 0002 0001 02 0001",
    ]
    others = [bytes([code, 0, 2, 0, 1]) for code in range(256) if code not in (2, 3, 4)]
    for pdu in [*map(bytes.fromhex, well_formed), *others, b"\x07"]:
        assert await client.ask(pdu) == bytes([pdu[0] | 0x80, 1])
    assert await plant.read(0, 3) == [1, 1, 5]


async def test_reads_at_and_beyond_the_edges(plant):
    await plant.serve()
    client = await plant.connect()
    for function, address, count, exception in [
        *[(3, 139, 1, None), (3, 139, 2, 2), (4, 140, 1, 2), (4, 65535, 125, 2)],
        *[(3, 15, 125, None), (3, 0, 126, 3), (4, 0, 0, 3)],
        *[(2, 0, 100, None), (2, 99, 2, 2), (2, 0, 2000, 2), (2, 0, 2001, 3), (2, 0, 0, 3)],
    ]:
        answer = await client.ask(struct.pack(">BHH", function, address, count))
        size = math.ceil(count / 8) if function == 2 else 2 * count
        wanted = [function | 0x80, exception] if exception else [function, size]
        assert list(answer[:2]) == wanted, (function, address, count)
    for malformed in (READ_VERSION[:1], READ_VERSION[:4], READ_VERSION + b"\0"):
        assert await client.ask(malformed) == b"\x84\x03"


async def test_requests_may_come_in_pieces_or_together(plant):
    await plant.serve()
    client = await plant.connect()
    for byte in frame(READ_VERSION):
        client.writer.write(bytes([byte]))
        await asyncio.sleep(0.002)
    assert await client.answer() == VERSION_READ
    client.writer.write(b"".join(frame(READ_VERSION, transaction=n) for n in range(60)))
    assert [await client.answer(transaction=n) for n in range(60)] == [VERSION_READ] * 60


async def test_garbage_ends_only_its_own_connection(plant, caplog):
    await plant.serve()
    polling = await plant.connect()
    for garbage in (b"GET / HTTP/1.1\r\n\r\n", bytes(64), b"\xff" * 9999, frame(bytes(254))):
        client = await plant.connect()
        client.writer.write(garbage)
        assert await client.was_dropped()
        assert await polling.ask(READ_VERSION) == VERSION_READ
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_idle_clients_are_dropped(plant):
    await plant.serve(idle_timeout_s=0.3)
    silent, halting = await plant.connect(), await plant.connect()
    halting.writer.write(frame(READ_VERSION)[:9])
    assert await silent.was_dropped()
    assert await halting.was_dropped()


async def test_at_the_cap_silent_clients_give_way_and_polling_ones_stay(plant, caplog):
    await plant.serve(max_clients=2)
    first = await plant.connect()
    assert await first.ask(READ_VERSION) == VERSION_READ
    silent = [await plant.connect() for _ in range(30)]
    second = await plant.connect()
    assert await second.ask(READ_VERSION) == VERSION_READ
    for client in [*silent, await plant.connect(), await plant.connect()]:
        assert await client.was_dropped()
    assert caplog.text.count("raise modbus.max_clients") == 1
    assert await first.ask(READ_VERSION) == await second.ask(READ_VERSION) == VERSION_READ
    second.writer.close()
    await asyncio.sleep(0.1)
    assert await plant.read(0, 1) == [1]


async def test_a_port_in_use_names_the_setting(plant):
    refused = pytest.raises(InputError, match=r"modbus\.listen: .* choose another address")
    with socket.create_server(("127.0.0.1", plant.port)), refused:
        await plant.serve()


def test_it_listens_on_loopback_by_default():
    assert Modbus().listen == "127.0.0.1:5020"


async def test_a_bypassed_sensor_is_marked_and_its_test_can_be_read(plant, feed):
    await plant.run()
    feed.send(quakes.quiet(20, start_s=-20))
    await plant.wait_for(100, 1)
    await until(lambda: min(plant.monitor.engine.ends_ns().values()) == quakes.at(0))
    assert await plant.read(6, 1, table=1) == [0]
    await plant.monitor.act(
        Action(action="bypass", target=SENSOR, by="A", reason="B", time=now()), 5
    )
    feed.send(quakes.in_order(quakes.strong())[: 3 * 60])
    async with asyncio.timeout(PATIENCE_S):
        while not 200 < (await plant.read(101, 1))[0] < NOT_MEASURED:
            await asyncio.sleep(0.1)
    assert await plant.read(100, 1) == [4]
    assert await plant.state() == (5, "000010")
    assert await plant.read(6, 1, table=1) == [1]
