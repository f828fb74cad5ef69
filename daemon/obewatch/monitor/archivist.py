"""Writes each closed event's folder and report, and removes expired records and events."""

import asyncio
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.memory import trim_heap
from obewatch.core.messages import EventDocument
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState
from obewatch.engine.engine import Engine
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.documents import Documents
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.report_process import SHORT_OF_MEMORY, draw_report
from obewatch.monitor.selftest import SelfTester
from obewatch.store.archive import write_archive
from obewatch.store.folder import ARCHIVE_ROUTE, EVENTS, REPORT_ROUTE, Stores

RETRY_S = 2.0
REPORT_TRIES, MEMORY_RETRY_S = 3, 30
RETENTION_EVERY_S = 60
TAIL_S = 5  # beyond the event's end, for samples that the glitch detector was still holding


class Archivist:
    def __init__(
        self,
        engine: Engine,
        events: EventLog,
        documents: Documents,
        alarms: Alarms,
        stores: Stores,
        self_tester: SelfTester,
    ) -> None:
        self.error: str | None = None  # why a folder cannot be written just now
        self._engine, self._events, self._documents = engine, events, documents
        self._alarms, self._self_tester = alarms, self_tester
        self._ledger, self._journal, self._outbox, self._folder = stores

    def files(self, event_id: str) -> dict[str, Path]:
        """By name: the miniSEED, manifest.json, event.json and, a little later, report.html."""
        paths = (self._folder / event_id).glob("[!.]*") if self._events.summary(event_id) else ()
        return {path.name: path for path in sorted(paths)}

    async def archive(self) -> NoReturn:
        while True:
            job = await self._outbox.next(ARCHIVE_ROUTE)
            document = await self._ledger.retry_read(partial(self._documents.newest, job.kind))
            if document and not document.open:  # an open one is archived when it closes again
                await self._write(document, ReplayState(**json.loads(job.payload)))
                self._outbox.put(REPORT_ROUTE, job.kind, "", vital=True)
            self._outbox.done(job)
            await asyncio.to_thread(trim_heap)

    async def report(self) -> NoReturn:
        while True:
            job = await self._outbox.next(REPORT_ROUTE)
            for tries_left in reversed(range(REPORT_TRIES)):
                while self.error or self._ledger.error:
                    await asyncio.sleep(RETRY_S)
                if (failure := await draw_report(self._folder / job.kind)) is None:
                    break
                if not tries_left:
                    text = f"The report of {job.kind} could not be made: {failure}"
                    self._alarms.notify(AlarmKind.STORAGE, "report", text)
                elif failure == SHORT_OF_MEMORY:
                    text = f"Memory is short, so the report of {job.kind} must wait"
                    self._alarms.notify(AlarmKind.STORAGE, "report", text)
                    await asyncio.sleep(MEMORY_RETRY_S)
                else:
                    await asyncio.sleep(RETRY_S)
            self._outbox.done(job)

    async def apply_retention(self) -> NoReturn:
        storage = self._engine.config.storage
        while True:
            await asyncio.sleep(RETENTION_EVERY_S)
            if not self._outbox.depths().get(ARCHIVE_ROUTE):  # or an event may need the records
                await self._journal.prune(storage.journal_hours, storage.journal_max_mb)
            for event_id in await self._ledger.expired_events(storage.keep_cleared_days):
                await _finish(partial(shutil.rmtree, self._folder / event_id, ignore_errors=True))
                self._ledger.remove_event(event_id)
                self._events.forget(event_id)

    async def _write(self, document: EventDocument, state: ReplayState) -> None:
        self_test, folder = await self._self_tester.test(), self._folder / document.event_id
        span_ns = state.start_s * NS, (state.stop_s + TAIL_S) * NS
        records = await self._journal.retry_read(partial(self._journal.records, *span_ns))
        sensors = self._engine.sensors.values()
        calibration = {name: epochs for s in sensors for name, epochs in s.calibration.items()}
        contents = document, state, records, self._engine.config, calibration, self_test
        while True:
            try:
                await _finish(partial(write_archive, folder, *contents))
            except OSError as error:
                self.error = f"{EVENTS}/{folder.name}: {error.strerror}"
            except MemoryError:
                self.error = f"{EVENTS}/{folder.name}: {SHORT_OF_MEMORY}"
            else:
                self.error = None
                return
            await asyncio.sleep(RETRY_S)


async def _finish(change: Callable[[], object]) -> None:
    """Change the folders in a thread. A cancellation cannot stop a thread, so it waits for it.

    Otherwise a daemon that has stopped, and unlocked its data folder, could still be writing there.
    """
    running = asyncio.get_running_loop().run_in_executor(None, change)
    try:
        await asyncio.shield(running)
    finally:
        while not running.done():
            with suppress(asyncio.CancelledError):  # the first one is still on its way out
                await asyncio.wait([running])
