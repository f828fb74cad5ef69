"""A daemon in the test's own process, behind a server that filters by time as SeisComP's does."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.groundmotion.synthetic import SENSOR
from obewatch.inputs.inventory import sensor_calibration
from obewatch.monitor import checkpoint
from obewatch.service.daemon import open_daemon
from tests.inputs.seedlink.rig import damaged, until
from tests.support import quakes
from tests.support.needs import free_port
from tests.support.rig import settings
from tests.support.servers import ERROR, FilteringServer
from tests.support.site import records_of


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr(checkpoint, "POSITIONS_EVERY_S", 0)

    @asynccontextmanager
    async def run(server, stale_after_s=120.0):
        config = settings(
            site={"name": "plant", "data_dir": tmp_path},
            sources=[{"name": "main", "address": f"127.0.0.1:{server.port}"}],
            http={"listen": f"127.0.0.1:{free_port()}"},
            health={"stale_after_s": stale_after_s, "late_after_s": 1e10},
            storage={"min_free_mb": 0},
        )
        calibration = {sensor.id: sensor_calibration(sensor) for sensor in config.sensors}
        async with open_daemon(config, calibration) as daemon:
            task = asyncio.create_task(daemon.run(stop := asyncio.Event()))
            await daemon.monitor.ready.wait()
            try:
                yield daemon.monitor
            finally:
                stop.set()
                await task

    return run


def put(server, packets):
    for record in (sent := records_of(packets)):
        server.append(record)
    return len(sent)


async def deliver(server, monitor, packets):
    await until(lambda: monitor.intake.clients[0].connected)
    counts = monitor.intake.counts
    total = counts["main", "accepted"] + put(server, packets)
    await until(lambda: counts["main", "accepted"] >= total)


async def raised(monitor, kind):
    await until(lambda: monitor.alarms.active(kind))
    return monitor.alarms.active(kind)[0].text


async def test_a_restarted_daemon_gets_what_came_while_it_was_down(running):
    async with FilteringServer() as server:
        async with running(server) as monitor:
            await deliver(server, monitor, quakes.quiet(20, -20))
        put(server, [packet.cut(0, 50 * quakes.RATE_HZ) for packet in quakes.strong()])
        async with running(server) as monitor:
            await raised(monitor, AlarmKind.OBE_EXCEEDED)
        assert server.commands("DATA", "TIME") == ["DATA", "DATA 000037"]


async def test_backfill_after_a_reconnection_is_judged(running):
    async with FilteringServer() as server, running(server) as monitor:
        await deliver(server, monitor, quakes.quiet(20, -20) + quakes.quiet(20, 120))
        server.drop_clients()
        await until(lambda: monitor.intake.clients[0].connections == 2)
        put(server, quakes.strong())
        await raised(monitor, AlarmKind.OBE_EXCEEDED)


async def test_a_server_that_comes_back_half_an_hour_slow_is_followed(running):
    async with FilteringServer() as server, running(server, stale_after_s=0.5) as monitor:
        await deliver(server, monitor, quakes.quiet(20))
        server.forget()
        await raised(monitor, AlarmKind.BLIND)
        for second in range(-1800, -1500):
            put(server, quakes.quiet(1, second))
            await asyncio.sleep(0.05)
            if max(monitor.engine.ends_ns().values()) < quakes.at(0):
                break
        await deliver(server, monitor, quakes.quiet(1, second + 1))
        assert max(monitor.engine.ends_ns().values()) < quakes.at(0)
        put(server, quakes.strong(second + 2))
        await raised(monitor, AlarmKind.OBE_EXCEEDED)


async def test_the_alarm_and_the_log_say_why_records_are_skipped(running, caplog):
    async with FilteringServer() as server, running(server, stale_after_s=0.5) as monitor:
        await until(lambda: monitor.intake.clients[0].connected)
        for record in records_of(quakes.quiet(2)):
            server.append(damaged(record))
        await until(lambda: "skipping a corrupt record" in caplog.text)
        await until(lambda: "Steim2" in str(monitor.alarms.active(AlarmKind.SENSOR_FAULT)))
        text = await raised(monitor, AlarmKind.SENSOR_FAULT)
        assert text.startswith(f"{SENSOR}: its records are skipped: a corrupt record")
        assert "no data" not in text


async def test_the_alarms_say_that_the_server_refused_a_sensor(running):
    class Refuses(FilteringServer):
        def on_station(self, *_):
            return ERROR

    async with Refuses() as server, running(server, stale_after_s=0.5) as monitor:
        assert f"the server refused {SENSOR}" in await raised(monitor, AlarmKind.SOURCE_DOWN)
        text = await raised(monitor, AlarmKind.SENSOR_FAULT)
        assert text.startswith(f"{SENSOR}: the server refused it (ERROR)")
