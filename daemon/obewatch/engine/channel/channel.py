"""One channel: it checks each packet's rate and timing, and decides where its samples belong."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from obewatch.core.calibration import Epoch, epoch_at
from obewatch.core.messages import Fault
from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.engine.channel.buffer import NO_PROGRESS, BufferSize, ChannelBuffer, Progress
from obewatch.engine.channel.calibration_signal import CalibrationSignal
from obewatch.engine.channel.faults import FLAGGED_FAULTS, FaultLog
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.segment import MAX_RATE_HZ, MIN_RATE_HZ, RATE_WOBBLE, Segment
from obewatch.engine.channel.state import NEVER

MAX_G = 1e6  # a larger floating-point sample is corrupt, and could overflow the sums
TIME_JUMP_NS = 60 * NS  # a packet this far ahead may have a wrong time, and not follow a gap
MAX_EARLIER_BUFFERS = 3  # bounds the memory that a channel whose rate keeps changing can take
REWIND_ROWS = 180  # backfill reruns all that followed it, so outside events it goes no further back
SET_BACK_S = 5.0  # conflicting samples for longer than a leap second or a GPS relock would make
MAX_UNPLACED = 1000  # bounds the segments kept while the clock may have been set back


class Channel:
    def __init__(
        self,
        name: str,
        epochs: Sequence[Epoch],
        size: BufferSize,
        limits_for: Callable[..., Limits],  # takes `vertical`, which the first epoch tells
        filter_state: FilterState | None = None,
    ) -> None:
        self.id = name
        self.epoch = epochs[-1]  # the calibration last used
        self.buffer: ChannelBuffer | None = None
        # Those from before a change of rate or clock, which are kept until the open events close.
        self.earlier_buffers: deque[ChannelBuffer] = deque(maxlen=MAX_EARLIER_BUFFERS)
        self.faults = FaultLog()
        self.calibration_signal = CalibrationSignal(size.seconds)
        self.counts: Counter[str] = Counter()  # of gaps, duplicates and so on, for the metrics
        self.refusal: Fault | None = None  # why its last packet was refused
        self.heard_s = -math.inf  # when new samples last came
        self.unplaced_spans: list[tuple[int, int]] = []  # in ns; only the journal can judge these
        self._epochs, self._size, self._limits_for = epochs, size, limits_for
        self._first_state = filter_state
        self._outlier: Segment | None = None  # far ahead or at another rate, and not yet confirmed
        # What has come since the last new samples, and has found no place in the buffer.
        self._unplaced: deque[Segment] = deque(maxlen=MAX_UNPLACED)
        self._conflicting_ns = 0  # how much of that differs from the buffer's samples
        self._too_old_since_s: float | None = None
        self._repeated_ns = 0  # for how long the samples have been those of the buffer before
        self._now_s = 0.0

    @property
    def summed_ns(self) -> int:
        return self.buffer.summed_ns if self.buffer else -NEVER

    @property
    def limits(self) -> Limits:
        return self.buffer.limits if self.buffer else self._limits_for(vertical=self.epoch.vertical)

    def all_buffers(self) -> list[ChannelBuffer]:
        return [*self.earlier_buffers, self.buffer] if self.buffer else []

    def segments(self, packet: Packet, now_s: float) -> Iterator[Segment]:
        """Cut a packet up for `add`. Samples that do not measure the ground are left out."""
        self._now_s, rate_hz = now_s, packet.rate_hz
        if not MIN_RATE_HZ * (1 - RATE_WOBBLE) <= rate_hz <= MAX_RATE_HZ:
            self._refuse("wrong_rate", packet)
            return
        if packet.calibrating:
            self._refuse("calibrating", packet)
            if valid := epoch_at(self._epochs, packet.start_ns):
                self.calibration_signal.add(packet, valid.g_per_count)
            return
        if packet.clipped:
            self._note_span("clipped", packet.start_ns, packet.end_ns)
        if packet.time_questionable:
            self._note_span("bad_time", packet.start_ns, packet.end_ns)
        done, count, step_ns = 0, len(packet.counts), NS / rate_hz
        while done < count:
            start_ns = packet.start_ns + round(done * step_ns)
            epoch: Epoch | None = self.epoch
            if not self.epoch.start_ns <= start_ns < self.epoch.end_ns:
                epoch = epoch_at(self._epochs, start_ns)
            if epoch is None:
                later_ns = (each.start_ns for each in self._epochs if each.start_ns > start_ns)
                resumes = math.ceil((min(later_ns, default=NEVER) - packet.start_ns) / step_ns)
                first, done = done, max(done + 1, min(count, resumes))
                self._refuse("uncalibrated", packet.cut(first, done))
                continue
            self.epoch, self.refusal = epoch, None
            segment = Segment.cut(packet, done, start_ns, epoch)
            done += len(segment.counts)
            if epoch.rate_hz and abs(rate_hz / epoch.rate_hz - 1) > RATE_WOBBLE:
                self._note_span("wrong_rate", start_ns, packet.time_ns(done))
            if packet.counts.dtype.kind == "f":
                yield from segment.select(np.abs(segment.counts) < MAX_G / abs(epoch.g_per_count))
            else:
                yield segment

    def add(self, segment: Segment, in_event: bool) -> Progress:
        buffer = self.buffer
        if buffer is None:
            buffer = self._new_buffer(NS / segment.step_ns)
        elif self._outlier or not _fits(buffer, segment):
            return self._weigh_outlier(buffer, segment, in_event)
        if not buffer.follows(segment.start_ns):
            return self._backfill(buffer, segment, in_event)
        repeats = self.earlier_buffers and _repeats(self.earlier_buffers[-1], segment)
        self._repeated_ns = self._repeated_ns + segment.end_ns - segment.start_ns if repeats else 0
        if self._repeated_ns > SET_BACK_S * NS:
            # The clock did not go back after all: a server is slowly sending old data again.
            self.buffer, self.earlier_buffers[-1] = self.earlier_buffers[-1], buffer
            self._repeated_ns = 0
            return NO_PROGRESS
        return self._append(buffer, segment)

    def was_set_back_before(self, time_ns: int) -> bool:
        """Whether the recorder's clock had passed this time, and now stands before it."""
        return self.summed_ns < time_ns and any(b.end_ns > time_ns for b in self.earlier_buffers)

    def follow_clock_into(self, start_s: int, stop_s: int) -> Progress:
        """End the wait to follow a clock that went back, if it went back into these seconds."""
        inside = any(start_s <= each.start_ns // NS < stop_s for each in self._unplaced)
        if self.buffer and inside and self._too_old_since_s is not None:
            return self._follow_clock_back(self.buffer)
        return NO_PROGRESS

    def flush(self) -> Progress:
        """Decide on whatever is still held back, because no more packets will come."""
        if self.buffer is None:
            return NO_PROGRESS
        progress = self._accept(self.buffer, self._outlier) if self._outlier else NO_PROGRESS
        return progress | self.buffer.flush()

    def loud_seconds(self, progress: Progress) -> list[tuple[int, int]]:
        """Each second in the progress that passed the trigger, with the time in ns when it did."""
        first_s, last_s = (progress.loud_ns + ALLOWANCE_NS) // NS, progress.last_loud_s
        if last_s - first_s <= 1:  # the usual case, in which only the first needs its exact time
            later = [(last_s, last_s * NS)] if last_s > first_s else []
            return [(first_s, progress.loud_ns), *later]
        rows = np.concatenate([buffer.rows(first_s, last_s + 1) for buffer in self.all_buffers()])
        return list(rows[rows["loud_ns"] != NEVER][["second", "loud_ns"]].tolist())

    def note_signal(self, fault: Fault, end_ns: int) -> None:
        """Show in the channel's health a signal that ground motion cannot make, while it lasts."""
        if self.summed_ns - end_ns <= 2 * NS:
            self._note(fault)

    def _weigh_outlier(self, buffer: ChannelBuffer, segment: Segment, in_event: bool) -> Progress:
        """A segment far ahead or at another rate is believed only once a second one agrees."""
        fits = _fits(buffer, segment)
        if outlier := self._outlier:
            alike = abs(segment.step_ns / outlier.step_ns - 1) <= RATE_WOBBLE
            if alike and abs(segment.start_ns - outlier.start_ns) < TIME_JUMP_NS and not fits:
                return self._accept(buffer, outlier) | self.add(segment, in_event)
            if fits and not buffer.follows(segment.start_ns):
                return self._backfill(buffer, segment, in_event)
            # The outlier's time may be right after all, so it is left for the journal to judge.
            self.unplaced_spans.append((outlier.start_ns, outlier.end_ns))
            jumped = outlier.start_ns - buffer.end_ns >= TIME_JUMP_NS
            self._note("bad_time" if jumped else "wrong_rate")
        self._outlier = None if fits else segment
        return self.add(segment, in_event) if fits else NO_PROGRESS

    def _accept(self, buffer: ChannelBuffer, outlier: Segment) -> Progress:
        self._outlier = None
        if outlier.has_rate(buffer.rate_hz):
            return self._append(buffer, outlier)
        if outlier.start_ns < buffer.end_ns - TIME_JUMP_NS:  # a backlog from before a rate change
            self.unplaced_spans.append((outlier.start_ns, outlier.end_ns))
            return NO_PROGRESS
        self._note_span("wrong_rate", outlier.start_ns, outlier.start_ns + 1)
        return buffer.flush() | self._append(self._new_buffer(NS / outlier.step_ns), outlier)

    def _append(self, buffer: ChannelBuffer, segment: Segment) -> Progress:
        if buffer.end_ns != -NEVER and segment.start_ns - buffer.end_ns > segment.step_ns / 2:
            self.counts["gaps"] += 1
            self._note("gap")
        self._heard()
        return self._note_flags(buffer.append(segment))

    def _heard(self) -> None:
        self.heard_s, self._too_old_since_s, self._conflicting_ns = self._now_s, None, 0
        self._unplaced.clear()

    def _backfill(self, buffer: ChannelBuffer, segment: Segment, in_event: bool) -> Progress:
        """Take a segment that begins before the buffer ends. Samples already there are kept."""
        end_ns, (new, differs) = segment.end_ns, buffer.compare(segment)
        if differs:
            self.counts["overlaps"] += 1
            self._note_span("overlap", segment.start_ns, min(end_ns, buffer.end_ns))
        elif not new:
            self.counts["duplicates"] += 1
            return NO_PROGRESS

        if differs and self._size.tracks_baseline:  # files may hold two versions of one record
            self._set_aside(segment)
            self._conflicting_ns += end_ns - segment.start_ns
            if self._conflicting_ns > SET_BACK_S * NS:
                return self._follow_clock_back(buffer)
        if not new:
            return NO_PROGRESS
        if buffer.follows(new[0].start_ns):
            return self._append(buffer, new[0])
        # A young buffer has room for samples of any age, but must act as a full one would.
        too_old = self._size.tracks_baseline and buffer.end_ns - end_ns > self._size.seconds * NS
        if not too_old and (inserted := buffer.insert(new, NEVER if in_event else REWIND_ROWS)):
            self.counts["backfills"] += 1
            self._heard()
            return self._note_flags(inserted)

        # The journal judges these samples, so the machine's clock decides no verdict here. It
        # tells only old backfill, beside which live data flow, from a clock that was set far back.
        self.unplaced_spans.append((segment.start_ns, end_ns))
        if self._too_old_since_s is None:
            self._too_old_since_s = self._now_s
        self._set_aside(segment)
        waited = self._now_s - self._too_old_since_s > self._size.config.health.stale_after_s
        return self._follow_clock_back(buffer) if waited or self._size.in_order else NO_PROGRESS

    def _set_aside(self, segment: Segment) -> None:
        """Keep the latest run, so that a new buffer loses nothing by the wait to begin it."""
        unplaced, events = self._unplaced, self._size.config.events
        if unplaced and not 0 <= segment.start_ns - unplaced[-1].start_ns < TIME_JUMP_NS:
            unplaced.clear()
        unplaced.append(segment)
        longest_s = events.pre_event_s + events.max_event_s + events.post_event_s
        while segment.start_ns - unplaced[0].start_ns > longest_s * NS:
            unplaced.popleft()

    def _follow_clock_back(self, buffer: ChannelBuffer) -> Progress:
        """Start a new buffer with the segments set aside, as the recorder's clock went back."""
        segments, progress = list(self._unplaced), self._note_flags(buffer.flush())
        # No event can mix the two passes over a time of which the first has been let go.
        self.faults.drop_spans("overlap", segments[0].start_ns, buffer.lost_before_s() * NS)
        self._note_span("bad_time", segments[0].start_ns, segments[-1].end_ns)
        buffer = self._new_buffer(buffer.rate_hz)
        for segment in segments:
            if buffer.follows(segment.start_ns):
                progress |= self._append(buffer, segment)
        return progress

    def _new_buffer(self, rate_hz: float) -> ChannelBuffer:
        if old := self.buffer:
            self.earlier_buffers.append(old)
        saved = old.filter_state() if old else self._first_state
        # A rate that wobbles about a whole number is taken to be that number.
        nominal_hz = round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < RATE_WOBBLE else rate_hz
        self.buffer = ChannelBuffer(self._size, self.limits, float(nominal_hz), saved or {})
        return self.buffer

    def _refuse(self, fault: Fault, packet: Packet) -> None:
        self.refusal = fault
        self.counts["refused"] += 1
        self._note_span(fault, packet.start_ns, packet.end_ns)

    def _note_flags(self, progress: Progress) -> Progress:
        if progress.flags:
            for flag, fault in FLAGGED_FAULTS.items():
                if progress.flags & flag:
                    self._note(fault)
        return progress

    def _note_span(self, fault: Fault, start_ns: int, end_ns: int) -> None:
        self._note(fault)
        self.faults.add_span(fault, start_ns, end_ns)

    def _note(self, fault: Fault) -> None:
        self.faults.recent[fault] = self._now_s, self.buffer.end_ns if self.buffer else -NEVER


def _repeats(buffer: ChannelBuffer, segment: Segment) -> bool:
    comparable = segment.has_rate(buffer.rate_hz) and not buffer.follows(segment.start_ns)
    return comparable and buffer.compare(segment) == ([], False)


def _fits(buffer: ChannelBuffer, segment: Segment) -> bool:
    return segment.has_rate(buffer.rate_hz) and segment.start_ns - buffer.end_ns < TIME_JUMP_NS
