"""Assigns each second of shaking to an event, in the same way whatever order the data come in."""

from collections.abc import Callable
from itertools import pairwise

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.changes import Change, Late, Merged
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.event import Event
from obewatch.engine.event.lifecycle import EventStep

MAX_REMEMBERED = 256


class Timeline:
    def __init__(
        self,
        config: Config,
        report: Callable[[Change], None],
        still_buffered: Callable[[Event], bool],
    ) -> None:
        self.open: list[Event] = []
        self.closed: list[Event] = []
        self.closed_until_s = -NEVER
        self._config, self._report, self._still_buffered = config, report, still_buffered

    def overlapping(self, start_s: int, stop_s: int) -> list[Event]:
        events = self.open + self.closed if start_s < self.closed_until_s else self.open
        return [event for event in events if event.start_s < stop_s and start_s < event.stop_s]

    def add(self, event: Event) -> None:
        if event.open:
            self.open.append(event)
        else:
            self.closed = [*self.closed[1 - MAX_REMEMBERED :], event]
            self.closed_until_s = max(closed.stop_s for closed in self.closed)

    def remove(self, event: Event) -> None:
        (self.open if event.open else self.closed).remove(event)

    def move(self, event: Event, step: EventStep) -> None:
        """Take a step that moves the event between the open list and the closed one."""
        self.remove(event)
        event.step(step)
        self.add(event)

    def revise(self, event: Event, start_s: int, stop_s: int) -> bool:
        """Reopen a closed event for new samples. Returns False if only the journal can use them."""
        if not self._still_buffered(event):
            event.step("refer_to_journal")
        if event.state == "closed":
            self.move(event, "reopen")
        else:
            self._report(Late(start_s * NS, stop_s * NS))
        return event.open

    def place(self, second: int, trigger_ns: int, now_s: float) -> None:
        """Open, extend or join events for a second that passed the trigger at `trigger_ns`."""
        settings = self._config.events
        stop_s = second + 1 + settings.post_event_s
        near = self.overlapping(second, stop_s)
        for event in near:
            covered = stop_s <= event.stop_s or (event.cut_short and second < event.stop_s)
            if covered and event.trigger_ns <= trigger_ns:
                return

        def length_s(events: list[Event]) -> int:
            last_s = max(stop_s, *(event.stop_s for event in events)) - settings.post_event_s
            return last_s - min(second, *(event.trigger_s for event in events))

        joined: list[Event] = []
        for event in sorted(near, key=lambda event: event.trigger_ns):
            if event.trigger_s < stop_s and length_s([*joined, event]) <= settings.max_event_s:
                if not event.open and not self.revise(event, second, second + 1):
                    event.cut_at(event.stop_s)  # What follows is not a whole earthquake either.
                    return
                joined.append(event)
        if not joined:
            joined = [Event(self._config, trigger_ns, stop_s, now_s)]
            self.add(joined[0])
        event = self._merge(joined)
        event.extend(trigger_ns, stop_s)
        self._fit_windows(event)

    def _merge(self, events: list[Event]) -> Event:
        """Merge into the event that is exceeded, or else announced, or else earliest."""
        main = min(events, key=lambda event: (event.exceeded_ns is None, not event.id))
        for other in events:
            if other is not main:
                self.remove(other)
                main.absorb(other)
                if other.id:
                    self._report(Merged(other, main))
        return main

    def _fit_windows(self, changed: Event) -> None:
        """Events never overlap. One that runs into the next has been cut short."""
        settings = self._config.events
        reach_s = settings.pre_event_s + settings.post_event_s
        events = self.overlapping(changed.trigger_s - reach_s, changed.stop_s + reach_s)
        events.sort(key=lambda event: event.trigger_ns)
        if events[0] is changed:
            changed.begin_at(changed.trigger_s - settings.pre_event_s)
        for first, second in pairwise(events):
            if first.stop_s > second.trigger_s:
                first.cut_at(second.trigger_s)
            if second.open:
                second.begin_after(first)
