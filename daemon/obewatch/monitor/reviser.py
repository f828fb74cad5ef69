"""Judges from the journal what came too late for the live engine."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from obewatch.core.calibration import Calibration
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.changes import Change, Closed
from obewatch.engine.engine import Engine
from obewatch.engine.event.snapshot import Snapshot
from obewatch.inputs.miniseed import decode
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.verdicts import Verdicts
from obewatch.store.archive import stored_entries
from obewatch.store.database import RETRY_S
from obewatch.store.journal import Journal, JournalRecord

GATHER_S = 0.3  # backfill comes in bursts
MARGIN_S = 120
MAX_SPAN_S, MAX_SPANS = 900, 1000

Span = tuple[int, int]  # seconds


class Reviser:
    def __init__(
        self,
        engine: Engine,
        journal: Journal,
        verdicts: Verdicts,
        book: EventLog,
        folder_of: Callable[[str], Path],
    ) -> None:
        self.waiting: list[Span] = []
        self.working: Span | None = None
        self._engine, self._journal, self._verdicts, self._book = engine, journal, verdicts, book
        self._config, self._folder_of = engine.config, folder_of
        self._added_s = 0.0
        self._wake = asyncio.Event()

    def add(self, start_s: int, stop_s: int) -> None:
        self._added_s = time.monotonic()
        self._queue(start_s, stop_s)

    async def run(self, dispatch: Callable[[list[Change]], None]) -> NoReturn:
        while True:
            await self._wake.wait()
            await asyncio.sleep(GATHER_S)
            self._wake.clear()
            for _ in range(len(self.waiting)):
                self.working = self.waiting.pop(0)
                missed = self._journal.missed_reads
                for snapshot in await self._judge(*self.working):
                    await self._accept(snapshot, dispatch)
                if self._journal.missed_reads != missed:  # it had only what waits in memory
                    self._queue(*self.working)
                    await asyncio.sleep(RETRY_S)
                self.working = None

    def _queue(self, start_s: int, stop_s: int) -> None:
        for index, (low, high) in enumerate(self.waiting):
            joined = min(low, start_s), max(high, stop_s)
            if joined[1] - joined[0] <= max(MAX_SPAN_S, high - low):
                self.waiting[index] = joined
                break
        else:
            self.waiting = [*self.waiting[1 - MAX_SPANS :], (start_s, stop_s)]
        self._wake.set()

    async def _judge(self, start_s: int, stop_s: int) -> list[Snapshot]:
        """The events of this time, with margins wide enough to hold them whole."""
        events = self._config.events
        calibration = {name: sensor.calibration for name, sensor in self._engine.sensors.items()}
        margin_s = MARGIN_S + events.pre_event_s + events.post_event_s
        while True:
            low, high = start_s - margin_s, stop_s + margin_s
            entries = await self._journal.entries(low * NS, high * NS)
            for outline in self._book.overlapping(low, high):
                folder = self._folder_of(outline.id)
                entries += await asyncio.to_thread(list, stored_entries(folder))
            found = await asyncio.to_thread(judge, self._config, calibration, entries)
            found = [s for s in found if s.window.start_s < stop_s and start_s < s.window.stop_s]
            inside = all(low + 30 < s.window.start_s and s.window.stop_s < high for s in found)
            if inside or margin_s > events.max_event_s + 2 * MARGIN_S:
                return found
            margin_s *= 2

    async def _accept(self, snapshot: Snapshot, dispatch: Callable[[list[Change]], None]) -> None:
        window, rule = snapshot.window, self._config.obe.rule
        while self._book.waiting:  # which may be naming this very event
            await asyncio.sleep(0.05)
        for event in self._engine.open_events:
            if event.start_s < window.stop_s and window.start_s < event.stop_s:
                self._engine.refer_to_journal(event)  # it comes back here when it closes
                if (proof_ns := snapshot.exceeded_ns(rule)) is not None:
                    dispatch(self._engine.prove(event, proof_ns))
                return
        flowing = time.monotonic() - self._added_s < self._config.health.stale_after_s
        if flowing and snapshot.verdict(rule) == "indeterminate":
            self._queue(window.start_s, window.stop_s)  # the rest may be on its way
            await asyncio.sleep(1)
            return

        if stored := self._book.overlapping(window.start_s, window.stop_s):
            main = min(stored, key=lambda event: (event.exceeded_ns is None, event.trigger_ns))
            snapshot = replace(snapshot, event_id=main.id, announced_ns=main.exceeded_ns)
        if self._verdicts.closed(snapshot):
            self._book.add(snapshot)
            self._engine.restore(snapshot.summary())


def judge(
    config: Config, calibration: Mapping[str, Calibration], entries: Iterable[JournalRecord]
) -> list[Snapshot]:
    engine, changes = Engine(config, calibration, 0), []
    for entry in sorted(dict.fromkeys(entries), key=lambda entry: entry.start_ns):
        if engine.knows((packet := decode(entry.record)).channel):
            changes += engine.feed(packet, 0)
    changes += engine.finish(0)
    return list({c.event: c.snapshot for c in changes if isinstance(c, Closed)}.values())
