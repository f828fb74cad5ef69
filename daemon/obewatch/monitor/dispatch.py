"""Hands each piece of the engine's news to whoever acts on it, the alarm first."""

import asyncio
from dataclasses import replace

from obewatch.core.units import NS
from obewatch.engine.changes import Change, Closed, Exceeded, Late, Merged, Opened
from obewatch.engine.engine import Engine
from obewatch.engine.event.event import Event
from obewatch.monitor.event_log import HEAD_START_S, EventLog
from obewatch.monitor.reviser import Reviser
from obewatch.monitor.verdicts import Verdicts


class Dispatch:
    def __init__(
        self, engine: Engine, verdicts: Verdicts, book: EventLog, reviser: Reviser
    ) -> None:
        self._engine, self._verdicts, self._book, self._reviser = engine, verdicts, book, reviser
        self._unwritten: set[Event] = set()  # exceeded, with no document to say so yet

    def __call__(self, changes: list[Change]) -> None:
        for change in changes:
            if isinstance(change, Exceeded):
                self._exceeded(change.event)
        for change in changes:
            match change:
                case Opened(event) if self._verdicts.opened(event.id, event.trigger_ns):
                    if not event.open:  # it closes, or is merged, among these same changes
                        self._unwritten.add(event)
                    elif event not in self._unwritten:
                        self._book.add(self._engine.snapshot(event))
                case Closed(event, snapshot):
                    announced_ns = self._verdicts.announced_ns(event.id) or snapshot.announced_ns
                    snapshot = replace(snapshot, announced_ns=announced_ns)
                    if event in self._unwritten:
                        self._unwritten.remove(event)
                        self._book.add(snapshot.as_open())
                    if self._verdicts.closed(snapshot):
                        self._book.add(snapshot)
                case Merged(event):
                    self._unwritten.discard(event)
                    self._verdicts.ended(event.id)
                case Late(start_ns, end_ns):
                    self._reviser.add(start_ns // NS, end_ns // NS + 1)

    def _exceeded(self, event: Event) -> None:
        assert event.exceeded_ns is not None
        if self._verdicts.exceeded(event.id, event.trigger_ns, event.exceeded_ns):
            self._unwritten.add(event)
            asyncio.get_running_loop().call_later(HEAD_START_S, self._write, event)

    def _write(self, event: Event) -> None:
        if event in self._unwritten:
            self._unwritten.remove(event)
            self._book.add(self._engine.snapshot(event))
