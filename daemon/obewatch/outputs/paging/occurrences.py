"""Numbers a site's earthquakes and repeated alarms, so that two daemons agree without talking.

Their event ids and times can differ by a second, so either in a label would page twice. With
nothing in its place, an aftershock or an alarm that comes back would merge into the alert that is
still firing, and page nobody. So each kind of alarm counts its events, and each other alarm counts
its pages. A count begins again at 1 after a quiet hour.
"""

import time
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel

from obewatch.core.messages import Alarm

MEMORY_S = 3600  # longer than Alertmanager goes on holding an alert that is no longer renewed
_STEP_S = 300  # coarse, so that a latched alarm does not keep the disk busy


class _Occurrence(BaseModel):
    number: int
    seen_s: int = 0


class _Repeat(_Occurrence):
    raised_at: datetime


def _coarse_now_s() -> int:
    return int(time.time() // _STEP_S) * _STEP_S


class Occurrences(BaseModel):
    by_kind: dict[str, dict[str, _Occurrence]] = {}
    by_alarm: dict[str, _Repeat] = {}  # those that are about no earthquake

    def count_page(self, alarm: Alarm) -> None:
        """Only a page moves the count, so an alarm that comes and goes stays as quiet as it was."""
        if not alarm.event_id:
            repeat = self._repeat(alarm)
            repeat.number += repeat.raised_at != alarm.raised_at
            repeat.raised_at = alarm.raised_at

    def advance(self, alarm: Alarm, number: int) -> None:
        """Catch up with the other daemon, which has had this alarm more often."""
        repeat = self._repeat(alarm)
        repeat.number = max(repeat.number, number)

    def number(self, alarm: Alarm) -> int:
        if not alarm.event_id:
            return self.by_alarm[alarm.id].number if alarm.id in self.by_alarm else 1
        events = self.by_kind.setdefault(alarm.kind, {})
        following = 1 + max((known.number for known in events.values()), default=0)
        occurrence = events.setdefault(str(alarm.event_id), _Occurrence(number=following))
        occurrence.seen_s = _coarse_now_s()
        return occurrence.number

    def follow(self, listed: Sequence[Alarm]) -> None:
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
        for alarm in listed:
            if alarm.active and not alarm.event_id:
                self._repeat(alarm)
        oldest_s = time.time() - MEMORY_S
        self.by_alarm = {key: each for key, each in self.by_alarm.items() if each.seen_s > oldest_s}

    def _repeat(self, alarm: Alarm) -> _Repeat:
        repeat = self.by_alarm.setdefault(alarm.id, _Repeat(number=1, raised_at=alarm.raised_at))
        repeat.seen_s = _coarse_now_s()
        return repeat
