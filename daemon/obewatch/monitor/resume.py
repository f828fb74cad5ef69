"""What the journal must hold for a new process to carry on, and the carrying on."""

import json
import time
from collections.abc import Sequence

from pydantic import TypeAdapter

from obewatch.core.units import NS
from obewatch.engine.channel.state import NEVER
from obewatch.engine.engine import Engine
from obewatch.engine.event.timeline import MAX_REMEMBERED
from obewatch.inputs.seedlink.client import Position, SeedLinkClient
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.intake import Intake
from obewatch.monitor.reviser import Reviser
from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger

WARM_UP_S = 30  # of data before an event, for the baseline
LIVE_S = 60  # of data before the restart, beyond a pre-event's worth
POSITIONS_EVERY_S = 1.0  # an older position only brings a few duplicates

_POSITIONS = TypeAdapter(dict[str, Position])


class Checkpoint:
    """Written with each batch of records."""

    def __init__(
        self,
        engine: Engine,
        book: EventLog,
        reviser: Reviser,
        ledger: Ledger,
        clients: Sequence[SeedLinkClient],
    ) -> None:
        self._engine, self._book, self._reviser, self._ledger = engine, book, reviser, ledger
        self._clients = clients
        self._starts_s: set[int] = set()
        self._spans: set[tuple[int, int]] = set()
        self._written = ""
        self._positions_s = -POSITIONS_EVERY_S

    def __call__(self) -> dict[str, str]:
        # An event is unsettled until its closing document is on disk.
        if self._ledger.idle and not self._book.waiting:
            self._starts_s, self._spans = set(), set()
        self._starts_s |= {event.start_s for event in self._engine.open_events}
        self._starts_s |= {snapshot.window.start_s for snapshot in self._book.waiting}
        self._spans |= {*self._reviser.waiting, *filter(None, [self._reviser.working])}
        marks = {}
        unsettled = json.dumps([min(self._starts_s, default=None), sorted(self._spans)])
        if unsettled != self._written:
            marks["unsettled"] = self._written = unsettled
        if time.monotonic() - self._positions_s >= POSITIONS_EVERY_S:
            self._positions_s = time.monotonic()
            for client in self._clients:
                marks[_key(client.source.address, client.source.name)] = _POSITIONS.dump_json(
                    client.positions
                ).decode()
        return marks


async def stored_positions(journal: Journal, address: str, name: str) -> dict[str, Position]:
    return _POSITIONS.validate_json(await journal.recall(_key(address, name)) or "{}")


async def resume(
    engine: Engine, journal: Journal, intake: Intake, book: EventLog, reviser: Reviser
) -> None:
    unsettled_s, spans = json.loads(await journal.recall("unsettled") or "[null, []]")
    events = [outline for outline in book.outlines.values() if not outline.merged]
    starts_s = [event.start_s for event in events if event.open]
    if unsettled_s is not None:
        starts_s.append(unsettled_s)
    if (latest_ns := await journal.latest_ns()) is not None:
        starts_s.append(latest_ns // NS - LIVE_S - engine.config.events.pre_event_s)
    from_s = min(starts_s, default=NEVER // NS)
    from_s = min([from_s, *(e.start_s for e in events if e.start_s < from_s < e.stop_s)])

    closed = [event for event in events if not event.open][-MAX_REMEMBERED:]
    # Of two open events that had been merged, the first to be restored is kept.
    still_open = sorted((e for e in events if e.open), key=lambda e: e.exceeded_ns is None)
    for event in closed + still_open:
        engine.restore(event, data_follow=event.start_s >= from_s)
    for start_s, stop_s in spans:
        reviser.add(start_s, stop_s)
    await intake.replay(await journal.entries((from_s - WARM_UP_S) * NS, NEVER))


def _key(address: str, name: str) -> str:
    return f"positions {name} {address}"
