"""What a new process needs to carry on. It is committed with each batch of the journal."""

import json
import time
from collections.abc import Sequence

from pydantic import TypeAdapter

from obewatch.engine.engine import Engine
from obewatch.inputs.seedlink.client import Position, SeedLinkClient
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.late_spans import Span
from obewatch.store.folder import Stores

POSITIONS_EVERY_S = 1.0  # an older position only brings a few duplicates

_POSITIONS = TypeAdapter(dict[str, Position])
_UNSETTLED = "unsettled"


class Checkpoint:
    def __init__(
        self, engine: Engine, events: EventLog, stores: Stores, clients: Sequence[SeedLinkClient]
    ) -> None:
        self._engine, self._events, self._stores, self._clients = engine, events, stores, clients
        self._starts_s: set[int] = set()
        self._spans: set[Span] = set()
        self._written: tuple[int | None, list[Span]] | None = None
        self._positions_s = -POSITIONS_EVERY_S

    def save(self) -> None:
        journal, events, late = self._stores.journal, self._events, self._events.late
        # An event is unsettled until its closing document is on disk.
        if self._stores.ledger.idle and not events.unwritten:
            self._starts_s, self._spans = set(), set()
        self._starts_s |= {event.start_s for event in self._engine.open_events}
        self._starts_s |= {snapshot.window.start_s for snapshot in events.unwritten}
        self._spans |= {*late.waiting, *filter(None, [late.working])}
        unsettled = min(self._starts_s, default=None), sorted(self._spans)
        if unsettled != self._written:
            self._written = unsettled
            journal.remember(_UNSETTLED, json.dumps(unsettled))
        if time.monotonic() - self._positions_s >= POSITIONS_EVERY_S:
            self._positions_s = time.monotonic()
            for client in self._clients:
                journal.remember(_key(client), _POSITIONS.dump_json(client.positions).decode())

    async def load(self) -> int | None:
        """Restore the feeds' positions and the late spans. Gives the first unsettled second."""
        journal = self._stores.journal
        for client in self._clients:
            client.resume_from(_POSITIONS.validate_json(await journal.recall(_key(client)) or "{}"))
        unsettled_s, spans = json.loads(await journal.recall(_UNSETTLED) or "[null, []]")
        for start_s, stop_s in spans:
            self._events.late.add(start_s, stop_s)
        return None if unsettled_s is None else int(unsettled_s)


def _key(client: SeedLinkClient) -> str:
    return f"positions {client.source.name} {client.source.address}"
