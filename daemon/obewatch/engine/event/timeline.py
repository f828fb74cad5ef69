"""Which event each loud second belongs to. The answer does not depend on the order of asking."""

from collections.abc import Callable
from itertools import pairwise

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.changes import Change, Late, Merged
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.event import Event

MAX_REMEMBERED = 256


class Timeline:
    def __init__(
        self,
        config: Config,
        report: Callable[[Change], None],
        still_held: Callable[[Event], bool],
    ) -> None:
        self.open: list[Event] = []
        self.closed: list[Event] = []
        self.closed_until_s = -NEVER
        self._config, self._report, self._still_held = config, report, still_held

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

    def move(self, event: Event, *, to_open: bool) -> None:
        self.remove(event)
        event.open = to_open
        self.add(event)

    def revise(self, event: Event, start_s: int, stop_s: int) -> bool:
        """There are new samples for a closed event. False if only the journal can use them."""
        event.sealed = event.sealed or not self._still_held(event)
        if event.sealed:
            self._report(Late(start_s * NS, stop_s * NS))
        else:
            self.move(event, to_open=True)
            event.reopen()
        return not event.sealed

    def place(self, second: int, loud_ns: int, now_s: float) -> None:
        settings = self._config.events
        stop_s = second + 1 + settings.post_event_s
        near = self.overlapping(second, stop_s)
        for event in near:
            covered = stop_s <= event.stop_s or (event.cut_short and second < event.stop_s)
            if covered and event.trigger_ns <= loud_ns:
                return

        def length_s(events: list[Event]) -> int:
            last_s = max(stop_s, *(event.stop_s for event in events)) - settings.post_event_s
            return last_s - min(second, *(event.trigger_s for event in events))

        joined: list[Event] = []
        for event in sorted(near, key=lambda event: event.trigger_ns):
            if event.trigger_s < stop_s and length_s([*joined, event]) <= settings.max_event_s:
                if not event.open and not self.revise(event, second, second + 1):
                    event.cut_short = True  # what follows it is not a whole earthquake either
                    return
                joined.append(event)
        if not joined:
            joined = [Event(self._config, loud_ns, stop_s, now_s)]
            self.add(joined[0])
        event = self._merge(joined)
        event.trigger_ns, event.stop_s = min(event.trigger_ns, loud_ns), max(event.stop_s, stop_s)
        event.first_done_s = None
        self._fit_windows(event)

    def _merge(self, events: list[Event]) -> Event:
        """Keep the one that the control room already knows the most about."""
        main = min(events, key=lambda event: (event.exceeded_ns is None, not event.id))
        for other in events:
            if other is not main:
                self.remove(other)
                other.open, main.unjudged = False, True
                main.trigger_ns = min(main.trigger_ns, other.trigger_ns)
                main.stop_s = max(main.stop_s, other.stop_s)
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
                first.stop_s, first.cut_short = second.trigger_s, True
            if second.open:
                second.begin_at(max(second.trigger_s - settings.pre_event_s, first.stop_s))
                quiet_s = second.trigger_s - first.stop_s
                second.continues = first.cut_short and quiet_s < settings.post_event_s
