"""When the foundation sensors may speak in an open event.

They may as soon as too few free-field sensors could still clear it: the free field can then only
say "exceeded" or nothing. An exceedance is never withdrawn, so a free-field sensor that is only
late, or whose gap may yet be filled, is waited for.
"""

import math
from collections.abc import Iterable
from weakref import WeakKeyDictionary

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.event.event import Event
from obewatch.engine.sensor import Sensor

LOOKS_PER_WAIT = 5  # at the free field's data, in each `stale_after_s`


class _Flaws:
    """Since when each voter's data have been unfit to clear one event."""

    def __init__(self) -> None:
        self.since_s: dict[str, float] = {}
        self.looked_s = -math.inf


class Fallback:
    def __init__(self, config: Config, sensors: Iterable[Sensor]) -> None:
        self._voters = [sensor for sensor in sensors if sensor.votes]
        self._needed, self._wait_s = config.obe.votes_needed, config.health.stale_after_s
        self._heard_s = -math.inf
        self._flaws = WeakKeyDictionary[Event, _Flaws]()

    def foundation_heard(self, now_s: float) -> None:
        """When a site's link comes back, a foundation's backlog may come before a voter's."""
        if now_s - self._heard_s >= self._wait_s:
            for voter in self._voters:
                voter.awaited_s = now_s
        self._heard_s = now_s

    def look_for_flaws(self, event: Event, now_s: float) -> None:
        """Find the voters with gaps, clipping and the like. This is too slow for each packet."""
        flaws = self._flaws.setdefault(event, _Flaws())
        if now_s - flaws.looked_s >= self._wait_s / LOOKS_PER_WAIT:
            flaws.looked_s = now_s
            flaws.since_s = {
                each.settings.id: flaws.since_s.get(each.settings.id, now_s)
                for each in event.snapshot(self._voters, closing=False, cross_checks="off").sensors
                if any(problem.incomplete for problem in each.all_problems)
            }

    def may_speak(self, event: Event, now_s: float) -> bool:
        """A revision is decided only as it closes."""
        able = sum(self._could_clear(voter, event, now_s) for voter in self._voters)
        return able < self._needed and not event.revising

    def _could_clear(self, voter: Sensor, event: Event, now_s: float) -> bool:
        stop_ns, silent_s = event.stop_s * NS - ALLOWANCE_NS, now_s - self._wait_s
        if voter.bypasses.covers(stop_ns):
            return False
        flaws = self._flaws.get(event)
        if flaws and flaws.looked_s - flaws.since_s.get(voter.id, math.inf) >= self._wait_s:
            return False
        if voter.awaited_s > silent_s:
            return True
        if len(voter.channels) < 3:
            return voter.waiting_since_s > silent_s
        live = (
            each.summed_ns >= stop_ns
            or (each.heard_s > silent_s and not (each.buffer and each.buffer.stuck))
            for each in voter.channels.values()
        )
        return sum(live) >= 3
