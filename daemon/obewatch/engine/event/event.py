"""One earthquake: a run of seconds above the trigger, with the quiet before and after it."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from obewatch.core.event_summary import EventSummary
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.rules import RULES
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.completeness import Window
from obewatch.engine.event.lifecycle import OPEN, REVISING, EventState, EventStep, next_state
from obewatch.engine.event.snapshot import SensorSnapshot, Snapshot, kth_earliest
from obewatch.engine.event.totals import ChannelTotals, ComponentResult
from obewatch.engine.event.waiting import EventTimers
from obewatch.engine.sensor import Sensor


def event_id(site: str, trigger_s: int) -> str:
    """Safe as a file name, in a URL and in a spreadsheet, whatever the site is called."""
    slug = "-".join(re.findall("[A-Za-z0-9]+", site))[:40] or "site"
    return f"{slug}-{to_datetime(trigger_s * NS):%Y%m%dT%H%M%SZ}"


class Event:
    """Other modules read its attributes, and change them only through its methods."""

    def __init__(self, config: Config, trigger_ns: int, stop_s: int, now_s: float = 0) -> None:
        self.config = config
        self.id = ""  # until it is announced
        self.trigger_ns, self.stop_s = trigger_ns, stop_s
        self.start_s = self.trigger_s - config.events.pre_event_s
        self.exceeded_ns: int | None = None
        self.a0_gal: dict[str, float] = {}
        self.timers = EventTimers(config, now_s)
        self.cut_short = False  # The shaking ran on past the event's end.
        self._continues_previous = False  # The shaking of the event before ran into its start.
        self._window_changed = False
        self._state: EventState = "open"
        self._totals: dict[str, ChannelTotals] = {}  # by channel
        self._proofs_ns: dict[str, int] = {}  # by free-field sensor

    @classmethod
    def restored(cls, config: Config, summary: EventSummary) -> "Event":
        event = cls(config, summary.trigger_ns, summary.stop_s)
        event.id, event.start_s = summary.id, summary.start_s
        event.exceeded_ns = summary.exceeded_ns
        if not summary.open:
            event.step("close")
        return event

    @property
    def state(self) -> EventState:
        return self._state

    @property
    def open(self) -> bool:
        return self._state in OPEN

    @property
    def revising(self) -> bool:
        return self._state in REVISING

    @property
    def trigger_s(self) -> int:
        return (self.trigger_ns + ALLOWANCE_NS) // NS

    def step(self, step: EventStep) -> None:
        self._state = next_state(self._state, step)
        if step == "close":
            self._totals.clear()
        elif step == "reopen":
            self._window_changed = True
            self.timers.reopened()

    def assign_id(self) -> None:
        self.id = event_id(self.config.site.name, self.trigger_s)

    def prove(self, exceeded_ns: int | None) -> bool:
        """Record an exceedance, if there is one. Only the first counts, and returns True."""
        if exceeded_ns is None or self.exceeded_ns is not None:
            return False
        self.exceeded_ns = exceeded_ns
        return True

    def extend(self, trigger_ns: int, stop_s: int) -> None:
        self.trigger_ns, self.stop_s = min(self.trigger_ns, trigger_ns), max(self.stop_s, stop_s)
        self.timers.extended()

    def absorb(self, other: "Event") -> None:
        other.step("merge")
        self.extend(other.trigger_ns, other.stop_s)
        self._window_changed = True

    def begin_at(self, start_s: int) -> None:
        if start_s != self.start_s:
            self.start_s, self._window_changed = start_s, bool(self._totals)
            for totals in self._totals.values():
                totals.forget_times()

    def begin_after(self, previous: "Event") -> None:
        settings = self.config.events
        self.begin_at(max(self.trigger_s - settings.pre_event_s, previous.stop_s))
        quiet_s = self.trigger_s - previous.stop_s
        self._continues_previous = previous.cut_short and quiet_s < settings.post_event_s

    def cut_at(self, stop_s: int) -> None:
        self.stop_s, self.cut_short = stop_s, True

    def take_window_change(self) -> bool:
        """True once after a change to the window, when every channel must be judged again."""
        changed, self._window_changed = self._window_changed, False
        return changed

    def totals(self, channel: Channel) -> ChannelTotals:
        if (totals := self._totals.get(channel.id)) is None:
            totals = self._totals[channel.id] = ChannelTotals(channel)
        return totals

    def judge(self, sensor: Sensor, channel: Channel) -> bool:
        """Take in the channel's new data. Returns True if they are the first to exceed the OBE."""
        if not self.totals(channel).update(self.start_s, self.stop_s) or not sensor.votes:
            return False
        failed = (self.totals(each).failed for each in sensor.channels.values())
        if (time_ns := RULES[self.config.obe.rule].proven_at(failed)) is None:
            return False
        self._proofs_ns[sensor.id] = time_ns
        return self.prove(kth_earliest([*self._proofs_ns.values()], self.config.obe.votes_needed))

    def snapshot(
        self, sensors: Iterable[Sensor], *, closing: bool, whole_input: bool = False
    ) -> Snapshot:
        results = {sensor: self._results(sensor, with_motion=closing) for sensor in sensors}
        all_rows = [c.rows for each in results.values() for c in each if c.rows is not None]
        shaking_s = [rows["second"][rows["loud_ns"] != NEVER] for rows in all_rows]
        trigger_ns = min((int(rows["loud_ns"].min()) for rows in all_rows), default=NEVER)
        trigger_ns = min(trigger_ns, self.trigger_ns)
        # The trigger's second counts even if its samples are gone, as after a restart.
        known_s = [] if whole_input else [self.trigger_s]
        window = Window(
            self.start_s,
            self.stop_s,
            np.unique(np.concatenate([np.array(known_s, int), *shaking_s])),
            self.config.events.trigger_g,
            open=not closing,
            whole_input=whole_input,
        )
        return Snapshot(
            self.config,
            self.id,
            window,
            [
                SensorSnapshot(s.settings, results[s], window, self.a0_gal.get(s.id))
                for s in results
            ],
            None if trigger_ns == NEVER else trigger_ns,
            self.cut_short or self._continues_previous,
            self.exceeded_ns,
        )

    def _results(self, sensor: Sensor, *, with_motion: bool) -> Sequence[ComponentResult]:
        results = [
            self.totals(channel).result(self.start_s, self.stop_s, with_motion=with_motion)
            for channel in sensor.channels.values()
        ]
        if len(with_data := [each for each in results if each.samples]) >= 3:
            return with_data  # The others are channel codes that the sensor no longer uses.
        missing = sensor.missing(self.start_s * NS)
        results += [ComponentResult(name, vertical) for name, vertical in missing.items()]
        return sorted(results, key=lambda each: each.id)
