"""The one way back from disk: `load` the ledger, then `resume` the engine from the journal.

The monitor always starts empty, and what was stored is merged into it. So if the disk does not
answer at the start, monitoring begins without it, and `load` is simply repeated until it does.
"""

import asyncio
import json
import time
from typing import TYPE_CHECKING

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.units import NS
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.timeline import MAX_REMEMBERED
from obewatch.store.folder import Stores

if TYPE_CHECKING:
    from obewatch.monitor.monitor import Monitor

WARM_UP_S = 30  # of data before an event, for the baseline
LIVE_S = 60  # of data before the restart, beyond the pre-event time
UNREAD = "The stored verdicts cannot be read, so an earlier exceedance may be hidden"
# How often Uptime is stored. The ledger is synced with each write, so it is written less often.
JOURNAL_EVERY_S, LEDGER_EVERY_S = 1, 60
_ALIVE_KEY = "alive"


class Uptime:
    """When the daemon last ran, so that its downtime can be reported as time blind."""

    def __init__(self, stores: Stores) -> None:
        self.down_since_ns: int | None = None  # None on a first start
        self.crashed = False
        self._ledger, self._journal = stores.ledger, stores.journal
        self._beats_ns = {stores.ledger: 0, stores.journal: 0}

    async def load(self) -> None:
        texts = [await store.recall(_ALIVE_KEY) for store in self._beats_ns]
        if notes := [json.loads(text) for text in texts if text]:
            last = max(notes, key=lambda note: note["time_ns"])
            self.down_since_ns, self.crashed = last["time_ns"], not last["stopped"]
        self.crashed |= self._ledger.set_aside is not None or self._ledger.error is not None

    def beat(self, *, stopped: bool = False) -> None:
        now_ns = time.time_ns()
        for store, every_s in ((self._ledger, LEDGER_EVERY_S), (self._journal, JOURNAL_EVERY_S)):
            if stopped or abs(now_ns - self._beats_ns[store]) >= every_s * NS:
                self._beats_ns[store] = now_ns
                store.remember(_ALIVE_KEY, json.dumps({"time_ns": now_ns, "stopped": stopped}))


async def load(monitor: "Monitor") -> None:
    """Merge in the ledger's events, bypasses, alarms and unsent messages."""
    ledger = monitor.stores.ledger
    summaries = await ledger.summaries()
    while not ledger.idle and await ledger.flush():  # the ledger may renumber a waiting revision
        summaries = await ledger.summaries()
    monitor.events.load(summaries)
    monitor.maintenance.load([*await ledger.bypasses(), *await monitor.stores.journal.bypasses()])
    for alarm in monitor.alarms.load(await ledger.alarms()):
        monitor.announce(alarm)
    await monitor.stores.outbox.load()


async def resume(monitor: "Monitor") -> None:
    """Bring the engine to where the last process left it, and report the time between."""
    stores, uptime = monitor.stores, monitor.uptime
    monitor.events.follows_crash = uptime.crashed
    await _replay_journal(monitor, await monitor.intake.checkpoint.load())
    for event in monitor.engine.open_events:
        if event.id and not event.revising:
            monitor.events.open(event)
    _reconcile(monitor, UNREAD if stores.ledger.missed_reads else None)

    if uptime.down_since_ns is not None:
        how = "had crashed" if uptime.crashed else "was stopped"
        monitor.health.report_downtime(max(time.time_ns() - uptime.down_since_ns, 0) / NS, how)
    for store in (stores.ledger, stores.journal):
        if store.set_aside:
            text = f"{store.path.name} was damaged, and is set aside as {store.set_aside.name}"
            monitor.alarms.notify(AlarmKind.STORAGE, store.path.name, text)


async def retry(monitor: "Monitor") -> None:
    """Read whatever the disk did not give at the start, as soon as it will."""
    ledger, journal = monitor.stores.ledger, monitor.stores.journal
    if monitor.health.blind_reason:
        await ledger.retry_read(lambda: load(monitor))
        _reconcile(monitor, None)
    if ledger.missed_reads or journal.missed_reads:
        # Events that were open were resumed without their records, so they are judged again.
        spans = [(e.start_s, e.stop_s) for e in monitor.events.summaries() if e.open]
        await journal.retry_read(journal.latest_ns)
        for span in spans:
            monitor.events.late.add(*span)
    await asyncio.Future()


def _reconcile(monitor: "Monitor", blind_reason: str | None) -> None:
    """Stored alarms may be about events, sensors or links that no longer exist."""
    monitor.events.end_orphans()
    monitor.maintenance.reconcile()
    monitor.health.clear_removed()
    monitor.health.hold_blind(blind_reason)


async def _replay_journal(monitor: "Monitor", unsettled_s: int | None) -> None:
    engine, journal = monitor.engine, monitor.stores.journal
    events = [event for event in monitor.events.summaries() if not event.merged]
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
    await monitor.intake.replay(await journal.records((from_s - WARM_UP_S) * NS, NEVER))
