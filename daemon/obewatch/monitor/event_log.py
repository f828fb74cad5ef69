"""Event documents: written off the alarm path, numbered, stored and sent, in order."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict
from typing import NoReturn

from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import EventDocument
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState
from obewatch.engine.event.document import describe
from obewatch.engine.event.snapshot import Snapshot
from obewatch.monitor.archivist import ROUTE as ARCHIVE
from obewatch.monitor.obe_state import ObeState
from obewatch.monitor.verdicts import Verdicts
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox

HEAD_START_S = 0.003  # for `obe`, which is on its way to the broker
MAX_RECENT = 4

log = logging.getLogger(__name__)


class EventLog:
    def __init__(
        self,
        board: ObeState,
        verdicts: Verdicts,
        ledger: Ledger,
        outbox: Outbox,
        stored: Iterable[EventSummary],
    ) -> None:
        self.outlines = {outline.id: outline for outline in stored}
        self.waiting: deque[Snapshot] = deque()
        self.latest: EventDocument | None = None
        self._board, self._verdicts, self._ledger, self._outbox = board, verdicts, ledger, outbox
        self._recent: dict[str, EventDocument] = {}  # these need no disk
        self._wake = asyncio.Event()

    def learn(self, stored: Iterable[EventSummary]) -> None:
        """Take up a ledger that was read late. It may have renumbered what we gave it."""
        for outline in stored:
            if outline.revision > self.outlines.setdefault(outline.id, outline).revision:
                self.outlines[outline.id] = outline
                self._recent.pop(outline.id, None)

    def add(self, snapshot: Snapshot) -> None:
        self.waiting.append(snapshot)
        self._wake.set()

    async def newest(self, event_id: str) -> EventDocument | None:
        if (outline := self.outlines.get(event_id)) is None:
            return None
        return self._recent.get(event_id) or await self._ledger.revision(event_id, outline.revision)

    def overlapping(self, start_s: int, stop_s: int) -> list[EventSummary]:
        """Events of this time that stand by themselves."""
        events = self.outlines.values()
        return [e for e in events if e.start_s < stop_s and start_s < e.stop_s and not e.merged]

    async def run(self) -> NoReturn:
        while True:
            await self._wake.wait()
            await asyncio.sleep(HEAD_START_S)
            self._wake.clear()
            while self.waiting:
                await self._write(self.waiting[0])
                self.waiting.popleft()

    async def _write(self, snapshot: Snapshot) -> None:
        document = await asyncio.to_thread(describe, snapshot)
        self._issue(document)
        self._verdicts.documented(document)
        self.latest = document
        if not document.open:
            replica = json.dumps(asdict(ReplayState.of(snapshot)))
            self._outbox.put(ARCHIVE, document.event_id, replica, vital=True)
            for other in self.overlapping(snapshot.window.start_s, snapshot.window.stop_s):
                within = snapshot.window.start_s <= other.trigger_ns // NS < snapshot.window.stop_s
                if (
                    within
                    and other.id != document.event_id
                    and (part := await self.newest(other.id))
                ):
                    self._issue(_merged(part, document))
                    self._verdicts.ended(other.id)

    def _issue(self, document: EventDocument) -> None:
        event_id, origin = document.event_id, self._board.origin
        document.revision = self.outlines[event_id].revision + 1 if event_id in self.outlines else 1
        document.instance, document.drill = origin["instance"], origin["drill"]
        self.outlines[event_id] = EventSummary.of(document)
        self._ledger.add_revision(document)
        self._recent.pop(event_id, None)
        self._recent[event_id] = document
        if len(self._recent) > MAX_RECENT:
            del self._recent[next(iter(self._recent))]
        state, reasons = "open" if document.open else "closed", "; ".join(document.reasons[:6])
        log.info("event %s is %s, %s. %s", event_id, state, document.verdict, reasons)
        self._board.tell(document)


def _merged(part: EventDocument, whole: EventDocument) -> EventDocument:
    reason = f"Late data show that this is a part of event {whole.event_id}"
    verdict = "exceeded" if part.verdict == "exceeded" else whole.verdict
    update = {"open": False, "merged_into": whole.event_id, "verdict": verdict, "reasons": [reason]}
    return part.model_copy(update=update | {"exceeded_at": part.exceeded_at or whole.exceeded_at})
