"""Writes each closed event's folder and report, and removes what retention lets go."""

import asyncio
import json
import shutil
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from obewatch.core.calibration import Calibration
from obewatch.core.messages import EventDocument, SelfTest
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState
from obewatch.monitor import heap
from obewatch.monitor.alarms import Alarms
from obewatch.store.archive import write_archive
from obewatch.store.folder import EVENTS
from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox, QueuedMessage

ROUTE, REPORT_ROUTE = "archive", "report"
RETRY_S = 2.0
REPORT_TRIES, REPORT_LIMIT_S = 3, 600
TIDY_S = 60
TAIL_S = 5  # beyond the event's end, for any samples that the guard was holding then


class Archivist:
    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        ledger: Ledger,
        journal: Journal,
        outbox: Outbox,
        alarms: Alarms,
    ) -> None:
        self.error: str | None = None
        self._alarms = alarms
        self._config, self._calibration = config, calibration
        self._ledger, self._journal, self._outbox = ledger, journal, outbox

    def folder(self, event_id: str) -> Path:
        return self._config.site.data_dir / EVENTS / event_id

    async def archive(
        self,
        newest: Callable[[str], Awaitable[EventDocument | None]],
        self_test: Callable[[], Awaitable[SelfTest]],
    ) -> NoReturn:
        while True:
            letter = await self._outbox.next(ROUTE)
            document = await self._ledger.retry_read(partial(newest, letter.kind))
            if document and not document.open:  # or else it will close again
                await self._write(letter, document, await self_test())
                self._outbox.put(REPORT_ROUTE, letter.kind, "", vital=True)
            self._outbox.done(letter)
            await asyncio.to_thread(heap.trim)

    async def report(self) -> NoReturn:
        while True:
            letter = await self._outbox.next(REPORT_ROUTE)
            for _ in range(REPORT_TRIES):
                while self.error or self._ledger.error:
                    await asyncio.sleep(RETRY_S)
                if (complaint := await _render(self.folder(letter.kind))) is None:
                    break
                await asyncio.sleep(RETRY_S)
            else:
                text = f"The report of {letter.kind} could not be made: {complaint}"
                self._alarms.notify("storage", "report", text)
            self._outbox.done(letter)

    async def tidy(self, forget: Callable[[str], object]) -> NoReturn:
        storage = self._config.storage
        while True:
            await asyncio.sleep(TIDY_S)
            if not self._outbox.depths().get(ROUTE):  # an event may still need the old records
                await self._journal.prune(storage.journal_hours, storage.journal_max_mb)
            for event_id in await self._ledger.expired_events(storage.keep_cleared_days):
                await asyncio.to_thread(shutil.rmtree, self.folder(event_id), ignore_errors=True)
                self._ledger.remove_event(event_id)
                forget(event_id)

    async def _write(
        self, letter: QueuedMessage, document: EventDocument, self_test: SelfTest
    ) -> None:
        replica, folder = ReplayState(**json.loads(letter.payload)), self.folder(letter.kind)
        span_ns = replica.start_s * NS, (replica.stop_s + TAIL_S) * NS
        entries = await self._journal.retry_read(partial(self._journal.entries, *span_ns))
        contents = document, replica, entries, self._config, self._calibration, self_test
        while True:
            try:
                await asyncio.to_thread(write_archive, folder, *contents)
            except OSError as error:
                self.error = f"{EVENTS}/{folder.name}: {error.strerror}"
                await asyncio.sleep(RETRY_S)
            else:
                self.error = None
                return


async def _render(folder: Path) -> str | None:
    """Plotting takes seconds and much memory, so it has a process of its own. None if it worked."""
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "obewatch.report", folder),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
    except OSError as error:
        return str(error)
    try:
        async with asyncio.timeout(REPORT_LIMIT_S):
            _, said = await process.communicate()
    except TimeoutError:
        return f"it took more than {REPORT_LIMIT_S} s"
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    lines = said.decode(errors="replace").strip().splitlines() or [f"exit {process.returncode}"]
    return lines[-1] if process.returncode else None
