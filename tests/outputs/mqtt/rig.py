"""A publisher on its real alarms, outbox and ledger, in the test's own process."""

import asyncio
from contextlib import asynccontextmanager
from typing import NamedTuple

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.mqtt.publisher import Publisher
from obewatch.store.folder import open_stores
from tests.outputs.paging.rig import until
from tests.support.site import toml


class Publishing(NamedTuple):
    monitor: Monitor
    publisher: Publisher

    def raise_blind(self):
        self.monitor.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")

    async def settle(self):
        """Wait until the broker has taken every alarm."""
        await until(lambda: not any(self.monitor.stores.outbox.depths().values()), "the broker")


@asynccontextmanager
async def publishing(folder, *, drill=False, crashed=False, **mqtt):
    folder.mkdir(exist_ok=True)
    site = {"name": "plant", "instance": "a", "data_dir": "data"}
    sections = {"site": site, "obe": {"design_pga_g": 0.1}, "mqtt": {"host": "127.0.0.1"} | mqtt}
    (folder / "site.toml").write_text(toml(sections))
    config = load_config(folder / "site.toml")
    async with open_stores(config.site.data_dir) as stores:
        monitor = Monitor(config, {}, stores, drill=drill)
        monitor.uptime.crashed = crashed
        monitor.ready.set()
        publisher = Publisher(monitor, config.mqtt)
        monitor.dispatcher.add(publisher.hear)
        running = asyncio.create_task(publisher.run())
        try:
            await until(lambda: publisher.connected, "the connection")
            yield Publishing(monitor, publisher)
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)
