"""One channel: packets in, calibrated, checked for their timing, and handed to a buffer."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from obewatch.core.calibration import Epoch, epoch_at
from obewatch.core.messages import Fault
from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.engine.channel.buffer import (
    NO_PROGRESS,
    BufferSize,
    ChannelBuffer,
    Progress,
)
from obewatch.engine.channel.faults import FaultLog, FaultSpan
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.ring import ALLOWANCE_NS, MAX_SEGMENT_S
from obewatch.engine.channel.segment import MAX_RATE_HZ, MIN_RATE_HZ, RATE_WOBBLE, Segment, runs_of
from obewatch.engine.channel.state import FAULTS, NEVER

MAX_G = 1e6
LEAP_NS = 60 * NS
MAX_EARLIER_SERIES = 3
# Backfill is paid for by running all that followed it again. Outside events that has a limit.
REWIND_ROWS = 180
MAX_CONTESTED = 1000


class Channel:
    def __init__(
        self,
        name: str,
        epochs: Sequence[Epoch],
        size: BufferSize,
        limits_for: Callable[[bool], Limits],
        seed: FilterState | None = None,
    ) -> None:
        self.id = name
        self.epoch = epochs[-1]
        self.buffer: ChannelBuffer | None = None
        self.earlier_buffers: deque[ChannelBuffer] = deque(maxlen=MAX_EARLIER_SERIES)
        self.faults = FaultLog()
        self.counts: Counter[str] = Counter()
        self.refusal: Fault | None = None  # why its last packet was refused
        self.heard_s = -math.inf  # when new samples last came
        self.unplaced_spans: list[tuple[int, int]] = []  # spans that the buffer could not take
        self._epochs, self._size, self._limits_for, self._seed = epochs, size, limits_for, seed
        self._stray: Segment | None = None
        self._behind_since_s: float | None = None
        self._contested: deque[Segment] = deque(maxlen=MAX_CONTESTED)  # what has differed since
        self._now_s = 0.0

    @property
    def summed_ns(self) -> int:
        return self.buffer.summed_ns if self.buffer else -NEVER

    def all_buffers(self) -> list[ChannelBuffer]:
        return [*self.earlier_buffers, self.buffer] if self.buffer else []

    def segments(self, packet: Packet, now_s: float) -> Iterator[Segment]:
        """The packet as finite samples of one calibration, a few seconds at most at a time."""
        self._now_s = now_s
        rate_hz, step_ns = packet.rate_hz, NS / packet.rate_hz
        if not MIN_RATE_HZ * (1 - RATE_WOBBLE) <= rate_hz <= MAX_RATE_HZ:
            self._refuse("wrong_rate", packet)
            return
        if packet.time_questionable:
            self._mark("bad_time", packet.start_ns, packet.end_ns)
        done, count, longest = 0, len(packet.counts), int(MAX_SEGMENT_S * rate_hz)
        while done < count:
            start_ns, stop = packet.start_ns + round(done * step_ns), min(count, done + longest)
            epoch: Epoch | None = self.epoch
            if not self.epoch.start_ns <= start_ns < self.epoch.end_ns:
                epoch = epoch_at(self._epochs, start_ns)
            if epoch is None:
                begins_ns = [e.start_ns for e in self._epochs if e.start_ns > start_ns]
                stop = min(
                    count, math.ceil((min(begins_ns, default=NEVER) - packet.start_ns) / step_ns)
                )
                self._refuse("uncalibrated", packet.cut(done, done := max(stop, done + 1)))
                continue
            if epoch.end_ns < start_ns + MAX_SEGMENT_S * NS:
                stop = min(stop, done + max(1, math.ceil((epoch.end_ns - start_ns) / step_ns)))
            self.epoch, self.refusal = epoch, None
            if epoch.rate_hz and abs(rate_hz / epoch.rate_hz - 1) > RATE_WOBBLE:
                self._mark("wrong_rate", start_ns, packet.time_ns(stop))
            values = packet.counts[done:stop].astype(float)
            segment, done = Segment(values, epoch.g_per_count, start_ns, step_ns), stop
            if packet.counts.dtype.kind == "f":
                sound = np.abs(values) < MAX_G / abs(epoch.g_per_count)
                yield from (segment.cut(first, stop) for first, stop in runs_of(sound))
            else:
                yield segment

    def add(self, segment: Segment, in_event: bool) -> Progress:
        buffer, rate_hz = self.buffer, NS / segment.step_ns
        if buffer is None:
            buffer = self._begin(rate_hz)
        elif self._stray or not self._fits(buffer, segment):
            return self._take_stray(buffer, segment, in_event)
        if not buffer.follows(segment.start_ns):
            return self._backfill(buffer, segment, in_event)
        return self._append(buffer, segment)

    def flush(self) -> Progress:
        """No more packets will come."""
        progress = self._accept_stray() if self._stray else NO_PROGRESS
        return progress | self.buffer.flush() if self.buffer else progress

    def loud_seconds(self, progress: Progress) -> list[tuple[int, int]]:
        """Each loud second of some progress, with the time at which it became so."""
        first_s = (progress.loud_ns + ALLOWANCE_NS) // NS
        if progress.last_loud_s - first_s <= 1:  # as nearly always; the later time is not needed
            later = [(first_s + 1, (first_s + 1) * NS)] if progress.last_loud_s > first_s else []
            return [(first_s, progress.loud_ns), *later]
        rows = np.concatenate(
            [s.rows(first_s, progress.last_loud_s + 1) for s in self.all_buffers()]
        )
        return list(rows[rows["loud_ns"] != NEVER][["second", "loud_ns"]].tolist())

    def _fits(self, buffer: ChannelBuffer, segment: Segment) -> bool:
        return (
            abs(segment.step_ns * buffer.rate_hz / NS - 1) <= RATE_WOBBLE
            and segment.start_ns - buffer.end_ns < LEAP_NS
        )

    def _take_stray(self, buffer: ChannelBuffer, segment: Segment, in_event: bool) -> Progress:
        """One packet far ahead or at another rate may be a glitch: wait for a second like it."""
        if self._stray:
            stray = self._stray
            alike = abs(segment.step_ns / stray.step_ns - 1) <= RATE_WOBBLE
            near = abs(segment.start_ns - stray.start_ns) < LEAP_NS
            if alike and near and not self._fits(buffer, segment):
                return self._accept_stray() | self.add(segment, in_event)
            if self._fits(buffer, segment) and not buffer.follows(segment.start_ns):
                return self._backfill(buffer, segment, in_event)
            # Its time may be right after all, so the journal gets a look at it.
            self.unplaced_spans.append((stray.start_ns, stray.end_ns))
            self._sight("bad_time" if stray.start_ns - buffer.end_ns >= LEAP_NS else "wrong_rate")
            self._stray = None
        if self._fits(buffer, segment):
            return self.add(segment, in_event)
        self._stray = segment
        return NO_PROGRESS

    def _accept_stray(self) -> Progress:
        assert self._stray is not None
        assert self.buffer is not None
        stray, self._stray, buffer = self._stray, None, self.buffer
        if abs(stray.step_ns * buffer.rate_hz / NS - 1) <= RATE_WOBBLE:
            return self._append(buffer, stray)
        if stray.start_ns < buffer.end_ns - LEAP_NS:  # a backlog from before the rate changed
            self.unplaced_spans.append((stray.start_ns, stray.end_ns))
            return NO_PROGRESS
        self._mark("wrong_rate", stray.start_ns, stray.start_ns + 1)
        return buffer.flush() | self._append(self._begin(NS / stray.step_ns), stray)

    def _append(self, buffer: ChannelBuffer, segment: Segment) -> Progress:
        if buffer.end_ns != -NEVER and segment.start_ns - buffer.end_ns > segment.step_ns / 2:
            self.counts["gaps"] += 1
            self._sight("gap")
        self.heard_s, self._behind_since_s = self._now_s, None
        return self._note(buffer.append(segment))

    def _backfill(self, buffer: ChannelBuffer, segment: Segment, in_event: bool) -> Progress:
        end_ns, (new, differs) = segment.end_ns, buffer.compare(segment)
        if differs:
            self.counts["overlaps"] += 1
            self._mark("overlap", segment.start_ns, min(end_ns, buffer.end_ns))
        elif not new:
            self.counts["duplicates"] += 1
            return NO_PROGRESS
        if new and buffer.follows(new[0].start_ns):
            return self._append(buffer, new[0])

        if self._behind_since_s is None:
            self._behind_since_s = self._now_s
            self._contested.clear()
        if differs and not new:
            self._contested.append(segment)
        progress = buffer.insert(new, NEVER if in_event else REWIND_ROWS) if new else None
        if progress is not None:
            self.counts["backfills"] += 1
            self.heard_s = self._now_s
        elif new:
            self.unplaced_spans.append((segment.start_ns, end_ns))
        if self._now_s - self._behind_since_s > self._size.config.health.stale_after_s:
            # Nothing but the past has come for so long that the clock must have been set back.
            self._mark("bad_time", segment.start_ns, end_ns)
            buffer.flush()
            buffer, self._behind_since_s = self._begin(buffer.rate_hz), None
            for each in self._contested:
                if buffer.follows(each.start_ns):
                    progress = (progress or NO_PROGRESS) | self._append(buffer, each)
        return self._note(progress or NO_PROGRESS)

    def _begin(self, rate_hz: float) -> ChannelBuffer:
        if self.buffer:
            self.earlier_buffers.append(self.buffer)
            self._seed = self.buffer.filter_state()
        limits = self.buffer.limits if self.buffer else self._limits_for(self.epoch.vertical)
        # A rate that wobbles about a whole number is that number.
        nominal_hz = round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < RATE_WOBBLE else rate_hz
        self.buffer = ChannelBuffer(self._size, limits, float(nominal_hz), self._seed)
        return self.buffer

    def _note(self, progress: Progress) -> Progress:
        if progress.flags:
            for flag, fault in FAULTS.items():
                if progress.flags & flag:
                    self._sight(fault)
        return progress

    def _refuse(self, fault: Fault, packet: Packet) -> None:
        self.refusal = fault
        self.counts["refused"] += 1
        self._mark(fault, packet.start_ns, packet.end_ns)

    def _mark(self, fault: Fault, start_ns: int, end_ns: int) -> None:
        self._sight(fault)
        last = self.faults.spans[-1] if self.faults.spans else None
        if last and last.fault == fault and last.start_ns <= start_ns <= last.end_ns + NS:
            self.faults.spans[-1] = FaultSpan(fault, last.start_ns, max(end_ns, last.end_ns))
        else:
            self.faults.spans.append(FaultSpan(fault, start_ns, end_ns))

    def _sight(self, fault: Fault) -> None:
        self.faults.recent[fault] = self._now_s, self.buffer.end_ns if self.buffer else -NEVER
