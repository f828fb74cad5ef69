"""Numbers a site's earthquakes in a way that two daemons agree on without talking.

Their event ids can differ by a second, so an id in a label would page twice. With nothing in its
place, an aftershock would merge into the alert that is already firing, and page nobody. So each
kind of alarm counts its events, and begins again at 1 after an hour with none listed.
"""

import time
from collections.abc import Iterable

from pydantic import BaseModel

from obewatch.core.messages import Alarm

MEMORY_S = 3600  # longer than Alertmanager goes on holding an alert that is no longer renewed
_STEP_S = 300  # coarse, so that a latched alarm does not keep the disk busy


class _Occurrence(BaseModel):
    number: int
    seen_s: int = 0


class Occurrences(BaseModel):
    by_kind: dict[str, dict[str, _Occurrence]] = {}

    def number(self, alarm: Alarm) -> int:
        events = self.by_kind.setdefault(alarm.kind, {})
        following = 1 + max((known.number for known in events.values()), default=0)
        occurrence = events.setdefault(str(alarm.event_id), _Occurrence(number=following))
        occurrence.seen_s = int(time.time() // _STEP_S) * _STEP_S
        return occurrence.number

    def follow(self, listed: Iterable[Alarm]) -> None:
        """Number new events in their order, and forget a series that is long over."""
        alarms = sorted((a for a in listed if a.event_id), key=lambda alarm: alarm.raised_at)
        self.by_kind = {
            kind: events
            for kind, events in self.by_kind.items()
            if any(alarm.kind == kind and alarm.event_id in events for alarm in alarms)
            or any(known.seen_s > time.time() - MEMORY_S for known in events.values())
        }
        for alarm in alarms:
            self.number(alarm)
