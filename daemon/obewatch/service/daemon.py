"""Builds the monitor and its outputs, starts them in order, and stops them. It decides nothing."""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import NoReturn, TypeVar

from obewatch.core.calibration import Calibration
from obewatch.core.memory import release_unused
from obewatch.core.settings.site import Config
from obewatch.measures.kernel_cache import compiling_by
from obewatch.monitor import recovery
from obewatch.monitor.clock import TICK_S
from obewatch.monitor.dispatcher import Output
from obewatch.monitor.monitor import Job, Monitor
from obewatch.service import systemd
from obewatch.service.outputs import outputs_for
from obewatch.service.supervise import supervise
from obewatch.store.folder import open_stores

DRAIN_S = 2.0  # for what is already decided to get out, at a stop
# How long a worker thread may keep the event loop waiting for the interpreter. The default is 5 ms.
SWITCH_S = 0.0002

Wanted = TypeVar("Wanted", bound=Output)

log = logging.getLogger(__name__)


@asynccontextmanager
async def open_daemon(
    config: Config, calibration: Mapping[str, Calibration], *, drill: bool = False
) -> AsyncIterator["Daemon"]:
    """A daemon that has claimed its data folder and read its ledger."""
    async with open_stores(config.site.data_dir) as stores:
        monitor = Monitor(config, calibration, stores, drill=drill)
        await recovery.load(monitor)  # before the outputs, which have heard all of this once
        await monitor.uptime.load()
        yield Daemon(monitor)


async def run(config: Config, calibration: Mapping[str, Calibration]) -> None:
    """Run the daemon as the whole process, until SIGTERM or SIGINT."""
    sys.setswitchinterval(SWITCH_S)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with open_daemon(config, calibration) as daemon:
        await daemon.run(stop)
    log.info("stopped")


class Daemon:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.outputs = list(outputs_for(monitor))
        for output in self.outputs:
            monitor.dispatcher.add(output.hear)

    def output(self, kind: type[Wanted]) -> Wanted:
        return next(output for output in self.outputs if isinstance(output, kind))

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set. Raises TaskDied."""
        monitor, tasks = self.monitor, list[asyncio.Task[object]]()
        async with AsyncExitStack() as stack:
            stack.push_async_callback(_cancel, tasks)
            for output in self.outputs:  # early, so that HTTP answers while the kernels compile
                await output.start()
                stack.push_async_callback(_stop, output)
            with compiling_by([sys.executable, "-m", "obewatch", "self-test"]):
                await monitor.self_tester.test()
            await recovery.resume(monitor)
            gc.collect()
            gc.freeze()  # so that no later collection walks through all that was imported
            release_unused()
            monitor.clock.start()

            sources = {f"source {c.source.name}": c.run for c in monitor.intake.clients}
            outputs = {output.name: output.run for output in self.outputs}
            feeds = _start(sources, restart=False)
            tasks += feeds + _start({"the clock": self._tick}, restart=False)
            tasks += _start(monitor.essential_jobs(), restart=False)
            tasks += _start({**monitor.background_jobs(), **outputs}, restart=True)
            tasks.append(asyncio.create_task(stop.wait()))

            monitor.ready.set()
            systemd.notify("READY=1")
            count = len(monitor.engine.sensors)
            log.info("ready: watching %d %s", count, "sensor" if count == 1 else "sensors")
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            systemd.notify("STOPPING=1")
            await _cancel(feeds)
            deadline_s = time.monotonic() + DRAIN_S
            while monitor.events.unwritten and time.monotonic() < deadline_s:
                await asyncio.sleep(0.02)
            for task in done:
                task.result()
        monitor.uptime.beat(stopped=True)

    async def _tick(self) -> NoReturn:
        feed_every_s, fed_s = systemd.watchdog_interval_s(), 0.0
        while True:
            self.monitor.tick()
            if feed_every_s and time.monotonic() - fed_s >= feed_every_s:
                fed_s = time.monotonic()
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(TICK_S)


def _start(jobs: Mapping[str, Job], *, restart: bool) -> list[asyncio.Task[object]]:
    return [
        asyncio.create_task(supervise(name, job, restart=restart), name=name)
        for name, job in jobs.items()
    ]


async def _stop(output: Output) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(DRAIN_S):
            await output.stop()


async def _cancel(tasks: list[asyncio.Task[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
