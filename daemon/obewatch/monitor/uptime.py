"""When the daemon last ran, so that its downtime can be reported as time blind."""

import json
import time

from obewatch.core.units import NS
from obewatch.store.folder import Stores

_KEY = "alive"
# The ledger is synced to disk with each write, so it is written less often.
JOURNAL_EVERY_S, LEDGER_EVERY_S = 1, 60


class Uptime:
    def __init__(self, stores: Stores) -> None:
        self.down_since_ns: int | None = None  # None on a first start
        self.crashed = False
        self._ledger, self._journal = stores.ledger, stores.journal
        self._beats_ns = {stores.ledger: 0, stores.journal: 0}

    async def load(self) -> None:
        notes = [json.loads(text) for store in self._beats_ns if (text := await store.recall(_KEY))]
        if notes:
            last = max(notes, key=lambda note: note["time_ns"])
            self.down_since_ns, self.crashed = last["time_ns"], not last["stopped"]
        self.crashed |= self._ledger.set_aside is not None or self._ledger.error is not None

    def beat(self, *, stopped: bool = False) -> None:
        now_ns = time.time_ns()
        for store, every_s in ((self._ledger, LEDGER_EVERY_S), (self._journal, JOURNAL_EVERY_S)):
            if stopped or abs(now_ns - self._beats_ns[store]) >= every_s * NS:
                self._beats_ns[store] = now_ns
                store.remember(_KEY, json.dumps({"time_ns": now_ns, "stopped": stopped}))
