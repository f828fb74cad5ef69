"""Plays a scenario's packets to the engine, and gathers what it said."""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from obewatch.core.units import NS
from obewatch.engine.changes import Closed, Exceeded, Late, Merged, Opened
from obewatch.engine.engine import Engine
from obewatch.engine.ordering import judging_order
from obewatch.inputs.inventory import sensor_calibration
from tests.support.quakes import at
from tests.support.rig import settings

TICK_S = 1
WAITS_S = (1, 2, 3, 5, 8, 11, 15, 25, 45, 65, 90, 130)  # the ticks after the last packet
GRAVEST_FIRST = ("exceeded", "indeterminate", "pending", "not_exceeded")


class Outcome(NamedTuple):
    verdict: str  # the gravest of the events' last verdicts, or "no event"
    paged: bool  # `exceeded` or `indeterminate` was said, even if late data then settled it


def site_of(scenario):
    config = settings(
        [{"id": each.id, "role": each.role} | each.settings for each in scenario.recorders],
        obe={"rule": scenario.rule, "votes_needed": scenario.votes_needed},
        events=scenario.events,
    )
    calibration = {sensor.id: sensor_calibration(sensor) for sensor in config.sensors}
    for recorder in scenario.recorders:
        if (until_s := recorder.calibrated_until_s) is not None:
            calibration[recorder.id] = {
                channel: [replace(epoch, end_ns=at(until_s)) for epoch in epochs]
                for channel, epochs in calibration[recorder.id].items()
            }
    return config, calibration


def play(scenario, listen=lambda delivery, now_s, change: None):
    """The outcome of each of the scenario's deliveries."""
    config, calibration = site_of(scenario)
    by_sensor = [sorted(each.send(), key=attrgetter("arrival_s")) for each in scenario.recorders]
    in_order = sorted((sent for each in by_sensor for sent in each), key=attrgetter("arrival_s"))
    outcomes = {}
    for delivery in scenario.deliveries:
        sent = in_order
        if delivery == "backlog" and scenario.backlog_by_sensor:
            sent = [each for one_sensor in reversed(by_sensor) for each in one_sensor]
        log = _Log(config.obe.rule)
        for now_s, change in _drive(Engine(config, calibration, 0), sent, delivery == "paced"):
            listen(delivery, now_s, change)
            log.hear(change)
        for change in _from_journal(config, calibration, sent, log.late):
            listen(f"{delivery}, from the journal", None, change)
            log.revise(change)
        outcomes[delivery] = log.outcome()
    return outcomes


def _drive(engine, sent, paced):
    """A backlog arrives in one instant."""
    now_s = ticked_s = 0.0
    for arrival_s, _, packet in sent:
        if paced:
            now_s = arrival_s
            while ticked_s + TICK_S <= now_s:
                ticked_s += TICK_S
                for change in engine.tick(ticked_s):
                    yield ticked_s, change
        for change in engine.feed(packet, now_s):
            yield now_s, change
    for wait_s in WAITS_S:
        for change in engine.tick(now_s + wait_s):
            yield now_s + wait_s, change


def _from_journal(config, calibration, sent, late):
    """Judge the spans that the engine could not take with a new one, as the monitor does."""
    if not late:
        return []
    engine = Engine(config, calibration, 0, in_order=True)
    packets = [each.packet for each in sent]
    changes = [change for at in judging_order(packets) for change in engine.feed(packets[at], 0)]
    closings = {c.event: c for c in [*changes, *engine.finish(0)] if isinstance(c, Closed)}
    return [
        closing
        for closing in closings.values()
        if any(_overlaps(closing, span.start_ns / NS, span.end_ns / NS) for span in late)
    ]


def _overlaps(closing, start_s, stop_s):
    window = closing.snapshot.window
    return window.start_s < stop_s and start_s < window.stop_s


class _Log:
    def __init__(self, rule):
        self.late = []
        self._rule, self._said, self._closings = rule, set(), {}

    def hear(self, change):
        match change:
            case Opened(event):
                self._closings.setdefault(event, None)
            case Exceeded():
                self._said.add("exceeded")
            case Closed(event, snapshot):
                self._closings[event] = change
                self._said.add(snapshot.verdict(self._rule))
            case Merged(event):
                self._closings.pop(event, None)
            case Late():
                self.late.append(change)

    def revise(self, closing):
        """The journal's judgement replaces a live one only if it rests on more samples."""
        window = closing.snapshot.window
        earlier = [
            each
            for each in self._closings.values()
            if each and _overlaps(each, window.start_s, window.stop_s)
        ]
        if closing.snapshot.verdict(self._rule) == "exceeded" or all(
            each.snapshot.samples < closing.snapshot.samples for each in earlier
        ):
            for each in earlier:
                del self._closings[each.event]
            self.hear(closing)

    def outcome(self):
        last = {c.snapshot.verdict(self._rule) if c else "pending" for c in self._closings.values()}
        last |= self._said & {"exceeded"}
        verdict = next((each for each in GRAVEST_FIRST if each in last), "no event")
        return Outcome(verdict, bool(self._said & {"exceeded", "indeterminate"}))
