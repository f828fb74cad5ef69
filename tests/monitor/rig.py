"""The monitor on real stores, with a clock that moves only when a test says so."""

import asyncio
from contextlib import asynccontextmanager

from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.miniseed import encode
from obewatch.monitor import recovery
from obewatch.monitor.monitor import Monitor
from obewatch.store.folder import open_stores
from tests.support.quakes import SENSOR
from tests.support.rig import settings


class Watch:
    def __init__(self, monitor):
        self.monitor, self.now_s = monitor, 0.0
        monitor.clock.now_s = lambda: self.now_s

    async def feed(self, packets, *, paced=False, records_of=encode):
        """Paced packets take as long to come as the first one's channel takes to record them."""
        for packet in packets:
            for record in records_of(packet):
                self.monitor.intake.take("main", record)
            if paced and packet.channel == packets[0].channel:
                await self.wait((packet.end_ns - packet.start_ns) / 1e9)
        return self

    async def wait(self, seconds):
        monitor = self.monitor
        for _ in range(steps := max(1, round(seconds))):
            self.now_s += seconds / steps
            monitor.events.apply(monitor.engine.tick(self.now_s))
            if monitor.events.late.waiting:
                await monitor.stores.journal.flush()
                await monitor.reviser.revise_waiting()
            while monitor.events.unwritten:
                await asyncio.sleep(0.001)
        return self

    async def documents(self):
        """The newest revision of each event that was not merged into another."""
        summaries = [each for each in self.monitor.events.summaries() if not each.merged]
        return [await self.monitor.documents.newest(each.id) for each in summaries]

    async def outcome(self):
        """The events' verdicts, and the kinds of alarm that have latched."""
        verdicts = sorted(each.verdict for each in await self.documents())
        return verdicts, sorted({str(alarm.kind) for alarm in self.monitor.alarms.verdicts()})


@asynccontextmanager
async def watching(folder, sensors=(SENSOR,), calibration=None, *, crashed=False, **sections):
    """Enter this again with the same folder for a restart."""
    sources = [{"name": "main", "address": "127.0.0.1:1"}]  # Its client is never run.
    config = settings(sensors, sources=sources, **sections)
    calibrations = {each.id: calibration or sensor_calibration(each) for each in config.sensors}
    async with open_stores(folder) as stores:
        monitor = Monitor(config, calibrations, stores, drill=False)
        watch, monitor.uptime.crashed = Watch(monitor), crashed
        await recovery.load(monitor)
        await recovery.resume(monitor)
        tasks = [asyncio.create_task(job()) for job in monitor.essential_jobs().values()]
        try:
            yield watch
            await stores.journal.flush()
            await stores.ledger.flush()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
