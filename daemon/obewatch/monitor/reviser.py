"""Judges from the journal what came too late for the live engine."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NoReturn

from obewatch.core.calibration import Calibration
from obewatch.core.messages import Bypass
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.criteria.rules import RULES, SSE
from obewatch.engine.changes import Closed
from obewatch.engine.engine import Engine
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.ordering import judging_order
from obewatch.inputs.miniseed import decode
from obewatch.monitor.event_log import EventLog
from obewatch.store.archive import stored_records
from obewatch.store.database import RETRY_S
from obewatch.store.folder import Stores
from obewatch.store.journal import JournalRecord

GATHER_S = 0.3  # backfill comes in bursts
MARGIN_S = 120


class Reviser:
    def __init__(self, engine: Engine, events: EventLog, stores: Stores) -> None:
        self._engine, self._config, self._events = engine, engine.config, events
        self._journal, self._events_folder = stores.journal, stores.events_folder

    async def run(self) -> NoReturn:
        late = self._events.late
        while True:
            await late.has_waiting.wait()
            await asyncio.sleep(GATHER_S)
            late.has_waiting.clear()
            if await self.revise_waiting():
                await asyncio.sleep(1)

    async def revise_waiting(self) -> bool:
        """Judge each late span once. Returns whether any was put off, to wait for more data."""
        late, put_off = self._events.late, False
        for _ in range(len(late.waiting)):
            late.working, missed = late.waiting.pop(0), self._journal.missed_reads
            for snapshot in await self._judge(*late.working):
                put_off |= not await self._accept(snapshot)
            if self._journal.missed_reads != missed:  # only the records in memory were judged
                late.retry(*late.working)
                await asyncio.sleep(RETRY_S)
            late.working = None
        return put_off

    async def _judge(self, start_s: int, stop_s: int) -> list[Snapshot]:
        """The events of this time, with margins wide enough to hold them whole."""
        events = self._config.events
        calibration = {name: sensor.calibration for name, sensor in self._engine.sensors.items()}
        margin_s = MARGIN_S + events.pre_event_s + events.post_event_s
        while True:
            low, high = start_s - margin_s, stop_s + margin_s
            entries = await self._journal.records(low * NS, high * NS)
            for summary in self._events.overlapping(low, high):
                folder = self._events_folder / summary.id
                entries += await asyncio.to_thread(list, stored_records(folder))
            bypasses = self._engine.bypasses()
            found = await asyncio.to_thread(judge, self._config, calibration, entries, bypasses)
            found = [s for s in found if s.window.start_s < stop_s and start_s < s.window.stop_s]
            inside = all(low + 30 < s.window.start_s and s.window.stop_s < high for s in found)
            if inside or margin_s > events.max_event_s + 2 * MARGIN_S:
                return found
            margin_s *= 2

    async def _accept(self, snapshot: Snapshot) -> bool:
        """False if it is put off."""
        window, rule = snapshot.window, self._config.obe.rule
        while self._events.unwritten:  # one of them may be this very event
            await asyncio.sleep(0.05)
        for event in self._engine.open_events:
            if event.start_s < window.stop_s and window.start_s < event.stop_s:
                self._engine.refer_to_journal(event)  # it comes back here when it closes
                # These data end in mid-event, which is no reason to fall back on the foundations.
                obe, sse = snapshot.in_free_field(RULES[rule]), snapshot.in_free_field(SSE)
                if not snapshot.voters:
                    obe, sse = snapshot.obe, snapshot.sse
                if obe.exceeded_ns is not None:
                    self._events.apply(self._engine.prove(event, obe.exceeded_ns))
                if sse.exceeded_ns is not None:
                    self._events.apply(self._engine.prove_sse(event, sse.exceeded_ns))
                return True
        flowing = self._events.late.since_added_s() < self._config.health.stale_after_s
        lacks_free_field = snapshot.obe.by == "foundation" and snapshot.voters
        if flowing and (snapshot.verdict(rule) == "indeterminate" or lacks_free_field):
            self._events.late.retry(window.start_s, window.stop_s)  # the rest may be on its way
            return False

        if stored := self._events.overlapping(window.start_s, window.stop_s):
            main = min(stored, key=lambda event: (event.exceeded_ns is None, event.trigger_ns))
            snapshot = replace(snapshot, event_id=main.id, announced_ns=main.exceeded_ns)
        if self._events.close(snapshot):
            self._engine.restore(snapshot.summary())
        return True


def judge(
    config: Config,
    calibration: Mapping[str, Calibration],
    entries: Iterable[JournalRecord],
    bypasses: Iterable[Bypass] = (),
) -> list[Snapshot]:
    engine, changes = Engine(config, calibration, 0, in_order=True), []
    for bypass in bypasses:
        engine.sensors[bypass.sensor].bypasses.set(bypass)
    packets = [decode(entry.record) for entry in dict.fromkeys(entries)]
    for at in judging_order(packets):
        if engine.knows((packet := packets[at]).channel):
            changes += engine.feed(packet, 0)
    changes += engine.finish(0)
    return list({c.event: c.snapshot for c in changes if isinstance(c, Closed)}.values())
