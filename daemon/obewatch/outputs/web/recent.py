"""The latest events, kept in memory so that no update of the dashboard waits for the disk."""

from contextlib import suppress

from obewatch.core.messages import EventDocument
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web.bodies import ListedEvent
from obewatch.store.archive import REPORT

LISTED = 10


class RecentEvents:
    def __init__(self, monitor: Monitor) -> None:
        self._loaded = False
        self._monitor = monitor
        self._summaries: dict[str, ListedEvent] = {}
        self._documents: dict[str, EventDocument] = {}  # they can be large, so only two stay
        self._unreadable: set[str] = set()

    def lacking(self) -> bool:
        return not self._loaded or bool(self._wanted() - self._documents.keys() - self._unreadable)

    async def load(self) -> None:
        """Read what is lacking, an event at a time so that the event loop is never held long."""
        for event_id in self._wanted() - self._documents.keys():
            if document := await self._monitor.documents.newest(event_id):
                self.add(document)
            else:
                self._unreadable = {event_id}
        before = None
        for _ in range(0 if self._loaded else LISTED):
            if not (page := await self._monitor.documents.listed(1, before)):
                break
            self.add(page[0])
            before = page[0].event_id
        self._loaded = True

    def add(self, document: EventDocument) -> None:
        known = self._summaries.get(document.event_id)
        if known and known.revision > document.revision:
            return
        self._summaries[document.event_id] = ListedEvent.of(document, [])
        self._documents[document.event_id] = document
        newest = sorted(
            self._summaries.values(), key=lambda s: s.triggered_at or s.start, reverse=True
        )
        self._summaries = {summary.event_id: summary for summary in newest[:LISTED]}
        wanted = self._wanted()
        self._documents = {key: kept for key, kept in self._documents.items() if key in wanted}

    def document(self, event_id: str | None) -> EventDocument | None:
        return self._documents.get(event_id or "")

    def latest(self) -> EventDocument | None:
        return self.document(self._latest_id())

    def summaries(self) -> list[ListedEvent] | None:
        """None until loaded. A folder is listed only until its report, the last file, is there."""
        for event_id, summary in self._summaries.items():
            if not summary.open and REPORT not in summary.files:
                with suppress(OSError):  # the storage alarm reports this
                    summary.files = [*self._monitor.archivist.files(event_id)]
        return [*self._summaries.values()] if self._loaded else None

    def _latest_id(self) -> str | None:
        return next((key for key, each in self._summaries.items() if not each.merged_into), None)

    def _wanted(self) -> set[str]:
        return {key for key in (self._latest_id(), self._monitor.obe.event_id) if key}
