"""Wires the parts together, starts them in order, and stops them."""

import asyncio
import gc
import logging
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import NoReturn

from obewatch.core.calibration import Calibration
from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import Alarm, Obe, Origin
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime, to_ns
from obewatch.core.units import NS
from obewatch.engine.changes import Change
from obewatch.engine.engine import Engine
from obewatch.inputs.seedlink.client import SeedLinkClient
from obewatch.monitor import recovery
from obewatch.monitor.alarms import LATCHING, Alarms
from obewatch.monitor.archivist import Archivist
from obewatch.monitor.clock import TICK_S, Clock
from obewatch.monitor.dispatch import Dispatch
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.health import HealthMonitor
from obewatch.monitor.intake import Intake
from obewatch.monitor.obe_state import ObeState
from obewatch.monitor.resume import Checkpoint, resume, stored_positions
from obewatch.monitor.reviser import Reviser
from obewatch.monitor.tester import Tester
from obewatch.monitor.uptime import Uptime, span_text
from obewatch.monitor.verdicts import Verdicts
from obewatch.monitor.windows import follow_windows
from obewatch.outputs.metrics import Latency
from obewatch.outputs.mqtt.publisher import Publisher
from obewatch.outputs.paging.pager import Pager
from obewatch.service import systemd
from obewatch.service.supervise import Job, supervise
from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox

DRAIN_S = 2.0

log = logging.getLogger(__name__)


class Daemon:
    """Make one with `opened`."""

    def __init__(
        self,
        config: Config,
        calibration: Mapping[str, Calibration],
        origin: Origin,
        ledger: Ledger,
        journal: Journal,
        alarms: list[Alarm],
        events: list[EventSummary],
    ) -> None:
        self.config, self.origin, self.ledger, self.journal = config, origin, ledger, journal
        self.ready = asyncio.Event()
        self.clock, self.uptime, self.outbox = Clock(), Uptime(ledger, journal), Outbox(ledger)
        self.engine = Engine(config, calibration, 0.0)
        self.clients: list[SeedLinkClient] = []

        self.alarms = Alarms(origin, alarms)
        self.board = board = ObeState(origin, self.alarms, config.obe.decision_deadline_h)
        self.publisher = Publisher(config.mqtt, board, self.outbox) if config.mqtt else None
        self.latency = Latency()
        self.alarms.listeners += [ledger.add_alarm_change, _log_alarm]
        board.listeners.append(self._hear)
        if self.publisher:
            self.publisher.published.append(self.latency.published)
        self.pager = Pager(config, origin, self.alarms, self.outbox, ledger)

        channels = {name: epochs for each in calibration.values() for name, epochs in each.items()}
        self.verdicts = verdicts = Verdicts(config, board, events)
        self.book = EventLog(board, verdicts, ledger, self.outbox, events)
        self.archivist = Archivist(config, channels, ledger, journal, self.outbox, self.alarms)
        self.reviser = Reviser(self.engine, journal, verdicts, self.book, self.archivist.folder)
        self.dispatch = Dispatch(self.engine, verdicts, self.book, self.reviser)
        self.intake = Intake(self.engine, journal, self.clock, self.alarms, self._changed)
        self.tester = Tester(board)
        self.watch = HealthMonitor(
            self.engine, board, self.clients, self.publisher, self._storage_errors
        )

    @classmethod
    @asynccontextmanager
    async def opened(
        cls, config: Config, calibration: Mapping[str, Calibration], *, drill: bool = False
    ) -> AsyncIterator["Daemon"]:
        origin = Origin(site=config.site.name, instance=config.site.instance, drill=drill)
        async with AsyncExitStack() as stack:
            ledger, journal = Ledger(config.site.data_dir), Journal(config.site.data_dir)
            stack.push_async_callback(ledger.close)
            stack.push_async_callback(journal.close)
            stored = await ledger.alarms(), await ledger.outlines()
            daemon = cls(config, calibration, origin, ledger, journal, *stored)
            await daemon.outbox.load()
            await daemon.uptime.load()
            yield daemon

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Raises TaskDied."""
        await self.tester.test()
        await self._resume()
        gc.collect()
        gc.freeze()  # so that no later collection walks through all that was imported
        self.clock.start()

        feeds = [_start(f"source {c.source.name}", c.run, restart=False) for c in self.clients]
        core, outputs = self._jobs()
        tasks = [*feeds, *(_start(name, job, restart=False) for name, job in core.items())]
        tasks += [_start(name, job, restart=True) for name, job in outputs.items()]
        stopped = asyncio.create_task(stop.wait())
        try:
            self.ready.set()
            systemd.notify("READY=1")
            count = len(self.engine.sensors)
            log.info("ready: watching %d %s", count, "sensor" if count == 1 else "sensors")
            done, _ = await asyncio.wait([stopped, *tasks], return_when=asyncio.FIRST_COMPLETED)
            systemd.notify("STOPPING=1")
            await _cancel(feeds)
            await self._drain()
            for task in done:
                task.result()
            self.uptime.beat(stopped=True)
        finally:
            await _cancel([stopped, *tasks])

    def _jobs(self) -> tuple[dict[str, Job], dict[str, Job]]:
        """What the verdict depends on, and what can fail alone."""
        core: dict[str, Job] = {
            "the clock": self._tick,
            "the ledger": self.ledger.run,
            "the journal": self.journal.run,
            "the event book": self.book.run,
        }
        windows = partial(follow_windows, self.engine, self.origin, self.verdicts, self.publisher)
        outputs: dict[str, Job] = {
            "paging": self.pager.run,
            "the sliding windows": windows,
            "revision": partial(self.reviser.run, self.dispatch),
            "the self-test": self.tester.run,
            "the archive": partial(self.archivist.archive, self.book.newest, self.tester.test),
            "reporting": self.archivist.report,
            "retention": partial(self.archivist.tidy, self.book.outlines.pop),
            "the disk watch": self.watch.watch_disk,
            "recovery": self._recover,
        }
        return core, outputs | ({"MQTT": self.publisher.run} if self.publisher else {})

    async def _resume(self) -> None:
        for source in self.config.sources:
            sensors = [sensor.id for sensor in self.config.sensors_on(source)]
            positions = await stored_positions(self.journal, source.address, source.name)
            take = partial(self.intake.take, source.name)
            self.clients.append(
                SeedLinkClient(source, sensors, take, positions, self.engine.ends_ns)
            )
        await resume(self.engine, self.journal, self.intake, self.book, self.reviser)
        parts = self.engine, self.book, self.reviser, self.ledger, self.clients
        self.journal.bookmarks = Checkpoint(*parts)
        for event in self.engine.open_events:
            if event.id and not event.revising:
                self.verdicts.opened(event.id, event.trigger_ns)
        self._end_orphans()
        self.watch.forget_removed()
        if self.ledger.missed_reads:
            self.watch.blind_reason = recovery.UNREAD
            self.alarms.set("blind", None, recovery.UNREAD)

        # Even after a clean stop: the run after that may have found the disk full.
        if self.publisher and (self.uptime.crashed or self.uptime.down_since_ns is not None):
            self.publisher.on_retained = self._adopt
        if (since_ns := self.uptime.down_since_ns) is not None:
            how = "had crashed" if self.uptime.crashed else "was stopped"
            self._was_down(max(time.time_ns() - since_ns, 0) / NS, how)
        for store in (self.ledger, self.journal):
            if store.set_aside:
                text = f"{store.path.name} was damaged, and is set aside as {store.set_aside.name}"
                self.alarms.notify("storage", store.path.name, text)

    async def _recover(self) -> None:
        if self.watch.blind_reason:
            await recovery.read_ledger(
                self.ledger, self.alarms, self.verdicts, self.book, self.outbox
            )
            self._end_orphans()
            self.watch.forget_removed()
            self.watch.blind_reason = None
        if self.ledger.missed_reads or self.journal.missed_reads:
            spans = [(e.start_s, e.stop_s) for e in self.book.outlines.values() if e.open]
            await recovery.read_journal(self.journal, spans, self.reviser)
        await asyncio.Event().wait()

    def _adopt(self, obe: Obe) -> None:
        for event in self.engine.open_events:
            if event.id == obe.event_id and obe.exceeded_at:
                self.dispatch(self.engine.prove(event, to_ns(obe.exceeded_at)))
        self.verdicts.adopt(obe)
        self._end_orphans()

    def _end_orphans(self) -> None:
        """A verdict whose event is not open must be one that an operator can reset."""
        still_open = {event.id for event in self.engine.open_events}
        for alarm in [alarm for kind in LATCHING for alarm in self.alarms.active(kind)]:
            if alarm.event_id and alarm.event_id not in still_open:
                self.verdicts.ended(alarm.event_id)

    async def _tick(self) -> NoReturn:
        feed_every_s, fed_s = systemd.watchdog_interval_s(), 0.0
        while True:
            if (elapsed_s := self.clock.tick()) > max(self.config.health.stale_after_s, 5):
                self._was_down(elapsed_s, "was frozen")
            now_s = self.clock.now_s()
            self.dispatch(self.engine.tick(now_s))
            self.watch.round(now_s)
            self.uptime.beat()
            if feed_every_s and time.monotonic() - fed_s >= feed_every_s:
                fed_s = time.monotonic()
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(TICK_S)

    async def _drain(self) -> None:
        """Give what is already decided a moment to get out."""
        deadline, publisher = time.monotonic() + DRAIN_S, self.publisher
        while time.monotonic() < deadline:
            await asyncio.sleep(0.02)
            if not self.book.waiting and not (publisher and publisher.busy):
                return

    def _changed(self, changes: list[Change]) -> None:
        self.dispatch(changes)
        for client in self.clients:
            client.yield_soon()

    def _hear(self, news: object) -> None:
        if isinstance(news, Obe):
            if self.intake.arrived_s is not None:
                self.latency.caused(news, self.intake.arrived_s)
            asyncio.get_running_loop().call_later(0.005, systemd.notify, f"STATUS=OBE {news.state}")

    def _was_down(self, seconds: float, how: str) -> None:
        self.watch.blind_s += seconds
        since = to_datetime(time.time_ns() - round(seconds * NS))
        text = (
            f"The monitor {how}: blind for {span_text(seconds)} from {since:%Y-%m-%d %H:%M:%S} UTC"
        )
        self.alarms.notify("downtime", None, text)

    def _storage_errors(self) -> list[str | None]:
        return [self.ledger.error, self.journal.error, self.archivist.error]


def _log_alarm(alarm: Alarm) -> None:
    level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
    level = level if alarm.state == "unacknowledged" else logging.INFO
    write = partial(log.log, level, "alarm %s is %s: %s", alarm.id, alarm.state, alarm.text)
    asyncio.get_running_loop().call_later(0.002, write)  # after the broker has heard


def _start(name: str, job: Job, *, restart: bool) -> asyncio.Task[object]:
    return asyncio.create_task(supervise(name, job, restart=restart), name=name)


async def _cancel(tasks: list[asyncio.Task[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
