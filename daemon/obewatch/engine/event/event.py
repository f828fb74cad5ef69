"""One earthquake: a run of seconds above the trigger, with the quiet before and after it."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from obewatch.core.event_summary import EventSummary
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.rules import FALLBACK, RULES, SSE
from obewatch.engine.channel.buffer import Progress
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import NEVER, Records
from obewatch.engine.event.completeness import Window
from obewatch.engine.event.cross_check import Mode, cross_check
from obewatch.engine.event.lifecycle import (
    NEEDS_JOURNAL,
    OPEN,
    REVISING,
    EventState,
    EventStep,
    next_state,
)
from obewatch.engine.event.proofs import Proofs
from obewatch.engine.event.snapshot import SensorSnapshot, Snapshot, kth_earliest
from obewatch.engine.event.totals import ChannelTotals, ComponentResult
from obewatch.engine.event.waiting import EventTimers
from obewatch.engine.event.witnesses import SensorRecord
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
        self.sse_exceeded_ns: int | None = None
        self.a0_gal: dict[str, float] = {}
        self.timers = EventTimers(config, now_s)
        self.cut_short = False  # The shaking ran on past the event's end.
        self.continues_previous = False  # The shaking of the event before ran into its start.
        self.lacks_data = True  # Late data could add to it.
        self._window_changed = False
        self._state: EventState = "open"
        self._totals: dict[str, ChannelTotals] = {}  # by channel
        self.proofs = Proofs(self, RULES[config.obe.rule], _votes)
        # The engine weighs these only when it needs them, so that they delay no free-field proof.
        self.fallback_proofs = Proofs(self, FALLBACK, _falls_back)
        self.sse_proofs = Proofs(self, SSE, _votes)
        self.sse_fallback_proofs = Proofs(self, SSE, _falls_back)
        self._other_proofs = [self.fallback_proofs] * config.obe.foundation_fallback
        self._other_proofs += [self.sse_proofs, self.sse_fallback_proofs] * bool(config.sse)

    @classmethod
    def restored(cls, config: Config, summary: EventSummary) -> "Event":
        event = cls(config, summary.trigger_ns, summary.stop_s)
        event.id, event.start_s = summary.id, summary.start_s
        event.exceeded_ns, event.sse_exceeded_ns = summary.exceeded_ns, summary.sse_exceeded_ns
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
            for proofs in (self.proofs, *self._other_proofs):
                proofs.forget_records()
        elif step == "reopen":
            self._window_changed = True
            self.timers.reopened()

    def note_closing(self, snapshot: Snapshot) -> None:
        self.lacks_data = not all(sensor.complete for sensor in snapshot.sensors)

    def assign_id(self) -> None:
        self.id = event_id(self.config.site.name, self.trigger_s)

    def prove(self, exceeded_ns: int | None) -> bool:
        """Record an exceedance, if there is one. Only the first counts, and returns True."""
        if exceeded_ns is None or self.exceeded_ns is not None:
            return False
        self.exceeded_ns = exceeded_ns
        return True

    def prove_sse(self, exceeded_ns: int | None) -> bool:
        if exceeded_ns is None or self.sse_exceeded_ns is not None:
            return False
        self.sse_exceeded_ns = exceeded_ns
        return True

    def extend(self, trigger_ns: int, stop_s: int) -> None:
        self.trigger_ns, self.stop_s = min(self.trigger_ns, trigger_ns), max(self.stop_s, stop_s)
        self.timers.extended()

    def absorb(self, other: "Event") -> None:
        if other.state in NEEDS_JOURNAL:
            self.step("refer_to_journal")
        other.step("merge")
        self.extend(other.trigger_ns, other.stop_s)
        self._window_changed = True

    def begin_at(self, start_s: int) -> None:
        if start_s != self.start_s:
            self.start_s = start_s
            self._window_changed |= bool(self._totals)
            for totals in self._totals.values():
                totals.forget_times()

    def begin_after(self, previous: "Event") -> None:
        settings = self.config.events
        self.begin_at(max(self.trigger_s - settings.pre_event_s, previous.stop_s))
        quiet_s = self.trigger_s - previous.stop_s
        self.continues_previous = previous.cut_short and quiet_s < settings.post_event_s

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

    def judge(
        self, sensor: Sensor, channel: Channel, site: Sequence[Sensor], news: Progress | None
    ) -> bool:
        """Take in the channel's new data. Returns True if they are the first to exceed the OBE."""
        failed_anew = self.totals(channel).update(self.start_s, self.stop_s)
        for proofs in self._other_proofs:
            proofs.note(sensor, news, failed_anew=failed_anew)
        if self.exceeded_ns is not None or not (failed_anew or self.proofs.in_doubt):
            return False
        self.proofs.note(sensor, news, failed_anew=failed_anew)
        return self.prove(kth_earliest(self.proofs.times_ns(site), self.config.obe.votes_needed))

    def snapshot(
        self,
        sensors: Sequence[Sensor],
        *,
        closing: bool,
        whole_input: bool = False,
        cross_checks: Mode = "on",
    ) -> Snapshot:
        records = [self.record(sensor, closing=closing) for sensor in sensors]
        findings = cross_check(records, cross_checks, closing=closing)
        loud_ns = (int(rows["loud_ns"].min()) for rows in _rows(r.components for r in records))
        trigger_ns = min([self.trigger_ns, *loud_ns])
        judged_rows = _rows(finding.components for finding in findings)
        shaking_s = [rows["second"][rows["loud_ns"] != NEVER] for rows in judged_rows]
        # The trigger's second counts even if its samples are gone, as after a restart.
        excused = any(self.trigger_s in finding.excused_s for finding in findings)
        known_s = [] if whole_input or excused else [self.trigger_s]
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
                SensorSnapshot(
                    r.settings,
                    f,
                    r.components,
                    window,
                    self.a0_gal.get(s.id),
                    s.bypasses.of_event(
                        self.start_s, self.stop_s, heard=any(c.samples for c in r.components)
                    ),
                )
                for s, r, f in zip(sensors, records, findings, strict=True)
            ],
            None if trigger_ns == NEVER else trigger_ns,
            # A fault that outlasts an event hides no part of an earthquake.
            (self.cut_short or self.continues_previous) and len(window.shaking_s) > 0,
            self.exceeded_ns,
            self.sse_exceeded_ns,
        )

    def record(self, sensor: Sensor, *, closing: bool = False) -> SensorRecord:
        return SensorRecord(sensor.settings, self._results(sensor, closing=closing), self.config)

    def _results(self, sensor: Sensor, *, closing: bool) -> Sequence[ComponentResult]:
        results = [
            self.totals(channel).result(self.start_s, self.stop_s, closing=closing)
            for channel in sensor.channels.values()
        ]
        if len(with_data := [each for each in results if each.samples]) >= 3:
            return with_data  # The others are channel codes that the sensor no longer uses.
        missing = sensor.missing(self.start_s * NS)
        results += [ComponentResult(name, vertical) for name, vertical in missing.items()]
        return sorted(results, key=lambda each: each.id)


def _votes(sensor: Sensor) -> bool:
    return sensor.votes


def _falls_back(sensor: Sensor) -> bool:
    return sensor.falls_back


def _rows(by_sensor: Iterable[Sequence[ComponentResult]]) -> Iterator[Records]:
    return (c.rows for components in by_sensor for c in components if c.rows is not None)
