"""The event log: the one record of what has been announced about each event.

The engine forgets an event soon after it closes, and may report one twice, as when old data are
sent again or the journal is replayed. The log remembers every stored event, so it decides what is
news. News changes the alarms and the OBE state at once, and queues a snapshot for its document.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import EventDocument, Obe, Verdict
from obewatch.core.times import to_datetime, to_ns
from obewatch.core.units import NS
from obewatch.engine.changes import Change, Closed, Exceeded, Late, Merged, Opened, SseExceeded
from obewatch.engine.engine import Engine
from obewatch.engine.event.event import Event
from obewatch.engine.event.snapshot import Snapshot
from obewatch.monitor import verdict_alarms
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.clock import Clock
from obewatch.monitor.late_spans import LateSpans

OPEN_REVISIONS = 3  # at most: on opening, and on exceeding the OBE and the SSE


@dataclass
class LoggedEvent:
    """What has been announced about one event. Its newest document may be a moment behind."""

    verdict: Verdict = "pending"
    exceeded_ns: int | None = None
    closed_samples: int | None = None  # how many samples it was closed on; None while it is open
    sse_exceeded_ns: int | None = None
    advisory_raised: bool = False
    document: EventSummary | None = None
    spent_revisions: int = 0  # numbers that a crashed process may have published, and not stored


class EventLog:
    def __init__(
        self, engine: Engine, alarms: Alarms, clock: Clock, on_open_events: Callable[[], None]
    ) -> None:
        self.open_events: dict[str, datetime] = {}  # when each was triggered
        self.unwritten: deque[Snapshot] = deque()  # each waits for its document
        self.has_unwritten = asyncio.Event()
        self.late = LateSpans(clock)
        self.follows_crash = False
        self._engine, self._alarms, self._on_open_events = engine, alarms, on_open_events
        self._events: defaultdict[str, LoggedEvent] = defaultdict(LoggedEvent)

    def summary(self, event_id: str) -> EventSummary | None:
        """Of the event's newest document."""
        return self._events[event_id].document if event_id in self._events else None

    def summaries(self) -> list[EventSummary]:
        return [event.document for event in self._events.values() if event.document]

    def overlapping(self, start_s: int, stop_s: int) -> list[EventSummary]:
        """The events of this time that have not been merged into another."""
        events = self.summaries()
        return [e for e in events if e.start_s < stop_s and start_s < e.stop_s and not e.merged]

    def apply(self, changes: list[Change]) -> None:
        """Act on the engine's changes, and on an exceedance before all others."""
        undocumented: dict[Event, None] = {}  # in order, with news of an event that is still open
        for event in (change.event for change in changes if isinstance(change, Exceeded)):
            assert event.exceeded_ns is not None
            if self._exceed(event.id, event.trigger_ns, event.exceeded_ns):
                undocumented[event] = None
        for change in changes:
            match change:
                case Opened(event) if self.open(event):
                    undocumented[event] = None
                case SseExceeded(event) if self._exceed_sse(
                    event.id, event.trigger_ns, event.sse_exceeded_ns
                ):
                    undocumented[event] = None
                case Closed(event, snapshot):
                    announced_ns = self._events[event.id].exceeded_ns or snapshot.announced_ns
                    snapshot = replace(snapshot, announced_ns=announced_ns)
                    if event in undocumented:
                        del undocumented[event]
                        self._queue(snapshot.as_open())
                    self.close(snapshot)
                case Merged(event):
                    undocumented.pop(event, None)
                    self.end(event.id)
                case Late(start_ns, end_ns):
                    self.late.add(start_ns // NS, end_ns // NS + 1)
        for event in undocumented:
            self._queue(self._engine.snapshot(event))

    def open(self, event: Event) -> bool:
        """Whether this is news, which it is not if a closed event's data are being sent again."""
        if is_news := self._events[event.id].closed_samples is None:
            self.open_events[event.id] = to_datetime(event.trigger_ns)
            self._on_open_events()
        return is_news

    def close(self, snapshot: Snapshot) -> bool:
        """Whether this is news. A second closing is news only if it rests on more samples."""
        event, rule = self._events[snapshot.event_id], self._engine.config.obe.rule
        if (exceeded_ns := snapshot.exceeded_ns(rule)) is not None:
            self._exceed(snapshot.event_id, snapshot.trigger_ns or 0, exceeded_ns)
        snapshot = replace(
            snapshot, sse_announced_ns=event.sse_exceeded_ns or snapshot.sse_announced_ns
        )
        self._exceed_sse(snapshot.event_id, snapshot.trigger_ns or 0, snapshot.sse.exceeded_ns)
        if event.closed_samples is not None and snapshot.samples <= event.closed_samples:
            return False
        never_closed = event.document is None or event.document.open
        if self.follows_crash and never_closed and snapshot.event_id not in self.open_events:
            event.spent_revisions = OPEN_REVISIONS  # or the closing could pass for a repeat
        verdict_alarms.closed(self._alarms, snapshot, event.verdict)
        event.verdict, event.exceeded_ns = snapshot.verdict(rule), exceeded_ns
        event.closed_samples = snapshot.samples
        self.end(snapshot.event_id)
        verdict_alarms.suspect_sensors(self._alarms, snapshot)
        self._queue(snapshot)
        return True

    def end(self, event_id: str) -> None:
        """The event is no longer open, so its verdict latches and an operator can reset it."""
        for kind in AlarmKind:
            if kind.latches:
                self._alarms.set(kind, event_id, None)
        self.open_events.pop(event_id, None)
        self._on_open_events()

    def advise(self, event_id: str, advisories: list[str]) -> None:
        event = self._events[event_id]
        if advisories and self._engine.config.advisory.alarm and not event.advisory_raised:
            event.advisory_raised = True
            self._alarms.notify(AlarmKind.ADVISORY, event_id, advisories[0], event_id=event_id)

    def add_document(self, document: EventDocument) -> None:
        """Give a new document its revision number."""
        event = self._events[document.event_id]
        last = event.document.revision if event.document else 0
        document.revision = max(last, event.spent_revisions) + 1
        event.document = EventSummary.of(document)

    def forget(self, event_id: str) -> None:
        """Retention has removed the event. Its data, if sent again, are still not news."""
        self._events[event_id].document = None

    def load(self, stored: Iterable[EventSummary]) -> None:
        """Take in the ledger's events. What has been announced since the start stands."""
        for summary in stored:
            samples = None if summary.open else summary.samples
            announced = LoggedEvent(
                summary.verdict, summary.exceeded_ns, samples, summary.sse_exceeded_ns
            )
            event = self._events.setdefault(summary.id, announced)
            if event.document is None or summary.revision > event.document.revision:
                event.document = summary

    def adopt(self, obe: Obe) -> None:
        """Take in a verdict that reached the broker just before a crash, but not the disk."""
        for event in self._engine.open_events:
            if event.id == obe.event_id and obe.exceeded_at:
                self.apply(self._engine.prove(event, to_ns(obe.exceeded_at)))
        known = self._events.get(obe.event_id or "", LoggedEvent())
        if obe.event_id and known.verdict not in (obe.state, "exceeded"):
            if obe.state == "exceeded":
                times = obe.triggered_at or obe.time, obe.exceeded_at or obe.time
                self._exceed(obe.event_id, *map(to_ns, times))
            elif obe.state == "indeterminate" and not known.closed_samples:
                text = "The OBE could not be decided, and the reasons were lost in a crash"
                verdict_alarms.indeterminate(self._alarms, obe.event_id, obe.triggered_at, text)
        self.end_orphans()

    def end_orphans(self) -> None:
        """Latch each verdict whose event the engine no longer has, so that it can be reset."""
        still_open = {event.id for event in self._engine.open_events}
        for alarm in self._alarms.verdicts():
            if alarm.event_id and alarm.event_id not in still_open:
                self.end(alarm.event_id)

    def _exceed(self, event_id: str, trigger_ns: int, exceeded_ns: int) -> bool:
        """Whether this is news."""
        event = self._events[event_id]
        if is_news := event.verdict != "exceeded":
            event.verdict, event.exceeded_ns, event.closed_samples = "exceeded", exceeded_ns, None
            verdict_alarms.exceeded(self._alarms, event_id, trigger_ns, exceeded_ns)
        return is_news

    def _exceed_sse(self, event_id: str, trigger_ns: int, exceeded_ns: int | None) -> bool:
        """Whether this is news."""
        event = self._events[event_id]
        if exceeded_ns is None or event.sse_exceeded_ns is not None:
            return False
        event.sse_exceeded_ns, event.closed_samples = exceeded_ns, None
        verdict_alarms.sse_exceeded(self._alarms, event_id, trigger_ns, exceeded_ns)
        return True

    def _queue(self, snapshot: Snapshot) -> None:
        self.unwritten.append(snapshot)
        self.has_unwritten.set()
