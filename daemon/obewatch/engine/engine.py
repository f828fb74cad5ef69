"""Takes packets, and returns changes to events. The engine has no I/O, and is told the time.

What an event is, and what is measured in it, follow from sample times alone. The time that the
engine is told decides only how long to wait for data that have not come.
"""

import math
from collections.abc import Mapping

from obewatch.core.calibration import Calibration
from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import Bypass
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.changes import Change, Closed, Exceeded, Late, Opened, SseExceeded
from obewatch.engine.channel.buffer import BufferSize, Progress
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.segment import Segment
from obewatch.engine.channel.state import NEVER, REWOUND
from obewatch.engine.event.event import Event
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.event.timeline import Timeline
from obewatch.engine.fallback import Fallback
from obewatch.engine.intensity import WINDOW_S
from obewatch.engine.sensor import Sensor
from obewatch.engine.stand_ins import StandIns
from obewatch.engine.trimming import TRIM_EVERY_S, Trimmer

SPARE_S = 60  # The buffers have room for this much more than the longest event.


class Engine:
    def __init__(
        self,
        config: Config,
        calibration: Mapping[str, Calibration],
        now_s: float,
        *,
        in_order: bool = False,
    ):
        """`calibration` is by sensor id. Packets in `judging_order` are `in_order`."""
        events = config.events
        seconds = events.pre_event_s + events.max_event_s + events.post_event_s + SPARE_S
        size = BufferSize(config, seconds, spare_rows=seconds // 4, in_order=in_order, forgets=True)
        self.config = config
        self.sensors = {s.id: Sensor(s, calibration[s.id], size, now_s) for s in config.sensors}
        self.due: dict[str, Sensor] = {}  # sensors whose sliding window has moved on
        self._stand_ins = StandIns(config, self.sensors)
        self._order = list(self.sensors.values())
        self._fallback = Fallback(config, self._order)
        self._channels: dict[str, tuple[Sensor, Channel]] = {}
        self._changes: list[Change] = []
        self._silent_s = -math.inf  # as of the last tick
        self._timeline = Timeline(config, self._changes.append, self._still_buffered)
        self._trimmer = Trimmer(size, self._timeline)
        self.open_events = self._timeline.open

    def knows(self, name: str) -> bool:
        if name in self._channels:
            return True
        sensor = self.sensors.get(sensor_of(name))
        return sensor is not None and name in sensor.calibration

    def ends_ns(self) -> dict[str, int]:
        """When each channel's next sample is due."""
        channels = (c for name in self.sensors for c in self.shown(name).channels.values())
        return {channel.id: channel.buffer.end_ns for channel in channels if channel.buffer}

    def unfilled_mb(self) -> float:
        """How much more memory the buffers would take in the longest event."""
        return sum(c.buffer.unfilled_bytes for _, c in self._channels.values() if c.buffer) / 1e6

    def shown(self, sensor_id: str) -> Sensor:
        """The sensor as displays should see it, which while it is bypassed is a stand-in."""
        return self._stand_ins.shown(sensor_id)

    def bypasses(self) -> list[Bypass]:
        return [bypass for sensor in self._order for bypass in sensor.bypasses.all()]

    def feed(self, packet: Packet, now_s: float, *, only_show: bool = False) -> list[Change]:
        """Take a packet of a channel that the engine `knows`. Bypassed samples are only shown."""
        sensor = self.sensors[sensor_of(packet.channel)]
        for part in () if only_show else sensor.bypasses.judged(packet):
            self._take(part, now_s)
        if only_show or (sensor.bypasses.running and sensor.bypasses.covers(packet.end_ns)):
            self.due[sensor.id] = self._stand_ins.feed(sensor, packet, now_s)
        return self.take_changes()

    def _take(self, packet: Packet, now_s: float) -> None:
        sensor, channel = self._channels.get(packet.channel) or self._add(packet.channel, now_s)
        if sensor.falls_back:
            self._fallback.foundation_heard(now_s)
        for segment in channel.segments(packet, now_s):
            start_s, reached_s = segment.start_ns // NS, channel.summed_ns // NS
            in_event = start_s < reached_s and any(
                event.state != "closed_needs_journal"
                for event in self._timeline.overlapping(start_s, start_s + 1)
            )
            if self.open_events:
                self._keep(channel)
            progress = channel.add(segment, in_event)
            if progress.from_s != NEVER:
                self._advance(sensor, channel, progress, segment, now_s)
                if (until_s := progress.until_ns // NS) != reached_s:
                    self.due[sensor.id] = sensor
                    trim_due = until_s // TRIM_EVERY_S != reached_s // TRIM_EVERY_S
                    if trim_due and channel.buffer and not self._changes:  # News goes first.
                        self._trimmer.trim(channel.id, channel.buffer)
            while channel.unplaced_spans:
                self._late(*channel.unplaced_spans.pop())

    def tick(self, now_s: float) -> list[Change]:
        """End the waits that have run out. Call this a few times a second."""
        silent_s = now_s - self.config.health.stale_after_s
        for _, channel in self._channels.values():
            # If a feed dies at an earthquake's onset, the glitch detector still holds the onset.
            just_silent = self._silent_s < channel.heard_s <= silent_s
            if just_silent and channel.buffer and (onset_ns := channel.buffer.held_onset_ns()):
                self._timeline.place((onset_ns + ALLOWANCE_NS) // NS, onset_ns, now_s)
        self._silent_s = silent_s
        self._stand_ins.tick(now_s)
        for event in list(self.open_events):
            self._weigh_other_proofs(event, now_s)
            self._review(event, now_s, on_tick=True)
        return self.take_changes()

    def finish(self, now_s: float) -> list[Change]:
        """No more data will come: close every event."""
        for sensor, channel in self._channels.values():
            if (progress := channel.flush()).from_s != NEVER:
                self._advance(sensor, channel, progress, None, now_s)
        for event in list(self.open_events):
            self._announce(event)
            self._close(event, event.snapshot(self._order, closing=True))
        return self.take_changes()

    def snapshot(self, event: Event) -> Snapshot:
        return event.snapshot(self._order, closing=False)

    def refresh(self, sensor: Sensor) -> None:
        """Bring a sensor's JMA intensity up to date."""
        sensor.update_intensity()
        intensity = sensor.intensity
        for event in () if sensor.stands_in else self.open_events:
            if event.start_s < intensity.end_s <= event.stop_s:
                whole = event.start_s <= intensity.end_s - WINDOW_S
                a0_gal = intensity.a0_gal if whole else intensity.since(event.start_s)
                if a0_gal is not None:
                    event.a0_gal[sensor.id] = max(a0_gal, event.a0_gal.get(sensor.id, 0))

    def restore(self, summary: EventSummary, *, data_follow: bool = False) -> None:
        """Take up an event that was judged before a restart, or from the journal.

        Late data can reopen a closed one only if its own data follow, that is, will be fed again.
        """
        others = self._timeline.overlapping(summary.start_s, summary.stop_s)
        if not any(event.open for event in others):
            for event in others:
                self._timeline.remove(event)
            event = Event.restored(self.config, summary)
            if not event.open and not data_follow:
                event.step("refer_to_journal")
            self._timeline.add(event)

    def end_replay(self, now_s: float) -> list[Change]:
        """No wait ends in a replay, but an open event shows which clock was being followed."""
        for event in list(self.open_events):
            for sensor, channel in self._channels.values():
                progress = channel.follow_clock_into(event.start_s, event.stop_s)
                if progress.from_s != NEVER:
                    self._advance(sensor, channel, progress, None, now_s)
        return self.take_changes()

    def prove(self, event: Event, exceeded_ns: int) -> list[Change]:
        """Announce that an open event was exceeded by data that this engine could not take."""
        if event.prove(exceeded_ns):
            self._announce_exceeded(event)
        return self.take_changes()

    def prove_sse(self, event: Event, exceeded_ns: int) -> list[Change]:
        self._prove_sse(event, exceeded_ns)
        return self.take_changes()

    def refer_to_journal(self, event: Event) -> None:
        """The journal has data that this open event lacks, so report it as `Late` on closing."""
        event.step("refer_to_journal")

    def take_changes(self) -> list[Change]:
        changes = self._changes.copy()
        self._changes.clear()
        return changes

    def _add(self, name: str, now_s: float) -> tuple[Sensor, Channel]:
        sensor = self.sensors[sensor_of(name)]
        self._channels[name] = sensor, sensor.add_channel(name, now_s)
        return self._channels[name]

    def _keep(self, channel: Channel) -> None:
        """Copy a channel's totals for an open event before its buffer overwrites them."""
        for event in self.open_events:
            buffer = channel.buffer
            if buffer and event.start_s < buffer.keeps_from_s and not event.totals(channel).kept:
                if buffer.lost_before_s() > event.start_s:
                    event.step("refer_to_journal")
                # With nothing to copy, it may yet join the event, by following a clock set back.
                if buffer.lost_before_s() <= event.stop_s:
                    event.totals(channel).keep(event.start_s, event.stop_s)

    def _still_buffered(self, event: Event) -> bool:
        buffers = (channel.buffer for _, channel in self._channels.values() if channel.buffer)
        return all(each.lost_before_s() <= event.start_s for each in buffers)

    def _late(self, start_ns: int, end_ns: int) -> None:
        self._changes.append(Late(start_ns, end_ns))
        for event in self._timeline.overlapping(start_ns // NS, end_ns // NS + 1):
            event.step("refer_to_journal")

    def _advance(
        self,
        sensor: Sensor,
        channel: Channel,
        progress: Progress,
        segment: Segment | None,
        now_s: float,
    ) -> None:
        timeline, stop_s = self._timeline, (progress.until_ns - ALLOWANCE_NS - 1) // NS + 1
        rewound = progress.flags & REWOUND
        if progress.from_s < timeline.closed_until_s:
            new_s = progress.from_s, stop_s
            if rewound and segment:  # The seconds after the segment were only recomputed.
                new_s = segment.start_ns // NS, segment.end_ns // NS + 1
            for event in timeline.overlapping(*new_s):
                if not event.open:
                    timeline.revise(event, *new_s)
        if progress.loud_ns != NEVER:
            for second, trigger_ns in channel.loud_seconds(progress):
                timeline.place(second, trigger_ns, now_s)

        for event in list(self.open_events):
            if progress.from_s < event.stop_s and stop_s > event.start_s:
                event.timers.data_arrived(now_s)
                if (totals := event.totals(channel)).kept:
                    event.step("refer_to_journal")
                if rewound:
                    totals.forget_times()
                self._judge(event, sensor, channel, progress)
            if event.take_window_change():
                for each in self._channels.values():
                    self._judge(event, *each, None)
            if event.exceeded_ns is None and event.fallback_proofs.begun:
                self._fall_back(event, now_s)
            if not event.id or stop_s >= event.stop_s:
                self._review(event, now_s, on_tick=False)

    def _judge(self, event: Event, sensor: Sensor, channel: Channel, news: Progress | None) -> None:
        if event.judge(sensor, channel, self._order, news):
            self._announce_exceeded(event)
        doubted = event.proofs.in_doubt.get(sensor.id)
        for signal in doubted.signals if doubted else ():
            # An abrupt signal may only be waiting for the other axes' packets.
            if signal.fault != "abrupt" and channel.id in signal.channels:
                channel.note_signal(signal.fault, signal.seconds.stop * NS)

    def _fall_back(self, event: Event, now_s: float) -> None:
        if self._fallback.may_speak(event, now_s):
            times_ns = event.fallback_proofs.times_ns(self._order)
            if event.prove(min(times_ns, default=None)):
                self._announce_exceeded(event)

    def _weigh_other_proofs(self, event: Event, now_s: float) -> None:
        """The work for the fallback and the SSE that no packet should wait for."""
        if event.exceeded_ns is None and event.fallback_proofs.times_ns(self._order):
            self._fallback.look_for_flaws(event, now_s)
            self._fall_back(event, now_s)
        if event.sse_exceeded_ns is None:
            times_ns = event.sse_proofs.times_ns(self._order)
            if not times_ns and (backup_ns := event.sse_fallback_proofs.times_ns(self._order)):
                self._fallback.look_for_flaws(event, now_s)
                times_ns = backup_ns if self._fallback.may_speak(event, now_s) else []
            self._prove_sse(event, min(times_ns, default=None))

    def _prove_sse(self, event: Event, exceeded_ns: int | None) -> None:
        if event.prove_sse(exceeded_ns):
            self._announce(event)
            self._changes.append(SseExceeded(event))

    def _announce(self, event: Event) -> None:
        if not event.id:
            event.assign_id()
            self._changes.append(Opened(event))

    def _announce_exceeded(self, event: Event) -> None:
        self._announce(event)
        self._changes.append(Exceeded(event))

    def _review(self, event: Event, now_s: float, *, on_tick: bool) -> None:
        """Announce the event, and close it, as soon as it has waited long enough for each."""
        if event.id or event.timers.can_be_named(self._order, event.trigger_s * NS, now_s):
            self._announce(event)
            if snapshot := event.timers.closing_snapshot(
                lambda: event.snapshot(self._order, closing=True),
                self._order,
                event.start_s * NS,
                event.stop_s * NS - ALLOWANCE_NS,
                now_s,
                on_tick=on_tick,
                revising=event.revising,
            ):
                self._close(event, snapshot)

    def _close(self, event: Event, snapshot: Snapshot) -> None:
        if event.prove(snapshot.exceeded_ns(self.config.obe.rule)):
            self._announce_exceeded(event)
        self._prove_sse(event, snapshot.sse.exceeded_ns)
        event.note_closing(snapshot)
        self._timeline.move(event, "close")
        self._changes.append(Closed(event, snapshot))
        if event.state == "closed_needs_journal":
            self._changes.append(Late(event.start_s * NS, event.stop_s * NS))
        channels = [channel for _, channel in self._channels.values()]
        if any(channel.earlier_buffers for channel in channels):  # They will be dropped.
            event.step("refer_to_journal")
        if not self.open_events:
            for channel in channels:
                channel.earlier_buffers.clear()
