"""A daemon inside the test's own process, for faults that cannot be caused from outside."""

import asyncio

import pytest

from obewatch.inputs.inventory import sensor_calibration
from obewatch.service import supervise
from obewatch.service.daemon import open_daemon
from tests.support.needs import free_port
from tests.support.rig import settings


@pytest.fixture
async def daemon(tmp_path, feed, monkeypatch):
    monkeypatch.setattr(supervise, "PAUSE_S", 0)
    monkeypatch.setattr("gc.freeze", lambda: None)
    config = settings(
        site={"name": "plant", "data_dir": tmp_path},
        sources=[{"name": "main", "address": f"127.0.0.1:{feed.port}"}],
        http={"listen": f"127.0.0.1:{free_port()}"},
        storage={"min_free_mb": 0},
    )
    calibration = {sensor.id: sensor_calibration(sensor) for sensor in config.sensors}
    async with open_daemon(config, calibration) as opened:
        yield opened


@pytest.fixture
async def start(daemon):
    stop, tasks = asyncio.Event(), []

    async def starting():
        tasks.append(asyncio.create_task(daemon.run(stop)))
        await daemon.monitor.ready.wait()

    yield starting
    stop.set()
    await asyncio.gather(*tasks)
