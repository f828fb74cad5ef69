"""Event documents: made in a thread, then stored and sent in order, and read back for the API."""

import asyncio
import json
import logging
from dataclasses import asdict
from typing import NoReturn

from obewatch.core.messages import EventDocument, Origin
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState
from obewatch.engine.engine import Engine
from obewatch.engine.event.document import describe
from obewatch.engine.event.snapshot import Snapshot
from obewatch.monitor import verdict_alarms
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.dispatcher import Dispatcher
from obewatch.monitor.event_log import EventLog
from obewatch.store.folder import ARCHIVE_ROUTE, Stores

MAX_CACHED = 4

log = logging.getLogger(__name__)


class Documents:
    def __init__(
        self,
        origin: Origin,
        engine: Engine,
        events: EventLog,
        alarms: Alarms,
        stores: Stores,
        dispatcher: Dispatcher,
    ) -> None:
        self.latest: EventDocument | None = None
        self._origin, self._engine, self._events, self._alarms = origin, engine, events, alarms
        self._stores, self._dispatcher = stores, dispatcher
        self._cached: dict[str, EventDocument] = {}  # these can be read even if the disk fails

    async def newest(self, event_id: str) -> EventDocument | None:
        if (summary := self._events.summary(event_id)) is None:
            return None
        if (cached := self._cached.get(event_id)) and cached.revision == summary.revision:
            return cached
        return await self._stores.ledger.revision(event_id, summary.revision)

    async def listed(self, limit: int, before: str | None = None) -> list[EventDocument]:
        """Each event's newest document, the latest event first, from before the one named."""
        summaries = sorted(self._events.summaries(), key=lambda e: e.trigger_ns, reverse=True)
        ids = [summary.id for summary in summaries]
        if before is not None:
            ids = ids[ids.index(before) + 1 :] if before in ids else []
        return [found for event_id in ids[:limit] if (found := await self.newest(event_id))]

    async def open_event(self, sensor: str | None = None) -> EventDocument | None:
        """The open event as it stands now, between revisions. Only `sensor` has its spectra."""
        announced = [e for e in self._engine.open_events if e.id and not e.revising]
        if not announced:
            return None
        snapshot = self._engine.snapshot(max(announced, key=lambda event: event.trigger_ns))
        document = await asyncio.to_thread(describe, snapshot, [sensor or ""])
        summary = self._events.summary(document.event_id)
        revision = summary.revision if summary else 1
        return document.model_copy(update={**self._origin, "revision": revision})

    async def run(self) -> NoReturn:
        events = self._events
        while True:
            await events.has_unwritten.wait()
            events.has_unwritten.clear()
            while events.unwritten:
                await self._write(events.unwritten[0])
                events.unwritten.popleft()

    async def _write(self, snapshot: Snapshot) -> None:
        document = await asyncio.to_thread(describe, snapshot)
        self._issue(document)
        verdict_alarms.disagreement(self._alarms, document)
        self._events.advise(document.event_id, document.advisories)
        self.latest = document
        if not document.open:
            replay_state = json.dumps(asdict(ReplayState.of(snapshot)))
            self._stores.outbox.put(ARCHIVE_ROUTE, document.event_id, replay_state, vital=True)
            await self._merge_into(document, snapshot.window.start_s, snapshot.window.stop_s)

    async def _merge_into(self, whole: EventDocument, start_s: int, stop_s: int) -> None:
        """Each other event that was triggered within this one gets a last document to say so."""
        for other in self._events.overlapping(start_s, stop_s):
            within = start_s <= other.trigger_ns // NS < stop_s and other.id != whole.event_id
            if within and (part := await self.newest(other.id)):
                update = {
                    "open": False,
                    "merged_into": whole.event_id,
                    "verdict": "exceeded" if part.verdict == "exceeded" else whole.verdict,
                    "exceeded_at": part.exceeded_at or whole.exceeded_at,
                    "sse": part.sse if part.sse and part.sse.exceeded_at else whole.sse,
                    "reasons": [f"Late data show that this is a part of event {whole.event_id}"],
                }
                self._issue(part.model_copy(update=update))
                self._events.end(other.id)

    def _issue(self, document: EventDocument) -> None:
        event_id = document.event_id
        document.instance, document.drill = self._origin["instance"], self._origin["drill"]
        self._events.add_document(document)
        self._stores.ledger.add_revision(document)
        self._cached.pop(event_id, None)
        self._cached[event_id] = document
        if len(self._cached) > MAX_CACHED:
            del self._cached[next(iter(self._cached))]
        state, reasons = "open" if document.open else "closed", "; ".join(document.reasons[:6])
        log.info("event %s is %s, %s. %s", event_id, state, document.verdict, reasons)
        self._dispatcher.send(document)
