"""One channel: packets in, calibrated, checked for their timing, and handed to a series."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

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
    FilterState,
    Piece,
    Progress,
    runs_of,
)
from obewatch.engine.channel.layout import FAULTS, NEVER
from obewatch.engine.channel.ring import ALLOWANCE_NS, MAX_PIECE_S

MIN_RATE_HZ, ADVISED_RATE_HZ, MAX_RATE_HZ = 40.0, 100.0, 5000.0
RATE_WOBBLE = 1e-3
MAX_G = 1e6
LEAP_NS = 60 * NS
MAX_EARLIER_SERIES = 3
# Backfill is paid for by running all that followed it again. Outside events that has a limit.
REWIND_ROWS = 180
MAX_CONTESTED = 1000


class Mark(NamedTuple):
    """A fault that the samples themselves do not show."""

    fault: Fault
    start_ns: int
    end_ns: int


class Channel:
    def __init__(
        self,
        name: str,
        epochs: Sequence[Epoch],
        design: BufferSize,
        limits_for: Callable[[bool], Limits],
        seed: FilterState | None = None,
    ) -> None:
        self.id = name
        self.epoch = epochs[-1]
        self.series: ChannelBuffer | None = None
        self.earlier: deque[ChannelBuffer] = deque(maxlen=MAX_EARLIER_SERIES)  # until events close
        self.marks: deque[Mark] = deque(maxlen=256)
        self.sightings: dict[Fault, tuple[float, int]] = {}  # our time, and the channel's
        self.counts: Counter[str] = Counter()
        self.refusal: Fault | None = None  # why its last packet was refused
        self.heard_s = -math.inf  # when new samples last came
        self.too_late: list[tuple[int, int]] = []  # spans that the series could not take
        self._epochs, self._design, self._limits_for, self._seed = epochs, design, limits_for, seed
        self._stray: Piece | None = None
        self._behind_since_s: float | None = None
        self._contested: deque[Piece] = deque(maxlen=MAX_CONTESTED)  # what has differed since
        self._now_s = 0.0

    @property
    def summed_ns(self) -> int:
        return self.series.summed_ns if self.series else -NEVER

    def all_series(self) -> list[ChannelBuffer]:
        return [*self.earlier, self.series] if self.series else []

    def pieces(self, packet: Packet, now_s: float) -> Iterator[Piece]:
        """The packet as finite samples of one calibration, a few seconds at most at a time."""
        self._now_s = now_s
        rate_hz, step_ns = packet.rate_hz, NS / packet.rate_hz
        if not MIN_RATE_HZ * (1 - RATE_WOBBLE) <= rate_hz <= MAX_RATE_HZ:
            self._refuse("wrong_rate", packet)
            return
        if packet.time_questionable:
            self._mark("bad_time", packet.start_ns, packet.end_ns)
        done, count, longest = 0, len(packet.counts), int(MAX_PIECE_S * rate_hz)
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
            if epoch.end_ns < start_ns + MAX_PIECE_S * NS:
                stop = min(stop, done + max(1, math.ceil((epoch.end_ns - start_ns) / step_ns)))
            self.epoch, self.refusal = epoch, None
            if epoch.rate_hz and abs(rate_hz / epoch.rate_hz - 1) > RATE_WOBBLE:
                self._mark("wrong_rate", start_ns, packet.time_ns(stop))
            values = packet.counts[done:stop].astype(float)
            piece, done = Piece(values, epoch.g_per_count, start_ns, step_ns), stop
            if packet.counts.dtype.kind == "f":
                sound = np.abs(values) < MAX_G / abs(epoch.g_per_count)
                yield from (piece.cut(first, stop) for first, stop in runs_of(sound))
            else:
                yield piece

    def take(self, piece: Piece, in_event: bool) -> Progress:
        series, rate_hz = self.series, NS / piece.step_ns
        if series is None:
            series = self._begin(rate_hz)
        elif self._stray or not self._fits(series, piece):
            return self._take_stray(series, piece, in_event)
        if not series.follows(piece.start_ns):
            return self._backfill(series, piece, in_event)
        return self._append(series, piece)

    def flush(self) -> Progress:
        """No more packets will come."""
        progress = self._accept_stray() if self._stray else NO_PROGRESS
        return progress | self.series.flush() if self.series else progress

    def loud_seconds(self, progress: Progress) -> list[tuple[int, int]]:
        """Each loud second of some progress, with the time at which it became so."""
        first_s = (progress.loud_ns + ALLOWANCE_NS) // NS
        if progress.last_loud_s - first_s <= 1:  # as nearly always; the later time is not needed
            later = [(first_s + 1, (first_s + 1) * NS)] if progress.last_loud_s > first_s else []
            return [(first_s, progress.loud_ns), *later]
        rows = np.concatenate(
            [s.rows(first_s, progress.last_loud_s + 1) for s in self.all_series()]
        )
        return list(rows[rows["loud_ns"] != NEVER][["second", "loud_ns"]].tolist())

    def _fits(self, series: ChannelBuffer, piece: Piece) -> bool:
        return (
            abs(piece.step_ns * series.rate_hz / NS - 1) <= RATE_WOBBLE
            and piece.start_ns - series.end_ns < LEAP_NS
        )

    def _take_stray(self, series: ChannelBuffer, piece: Piece, in_event: bool) -> Progress:
        """One packet far ahead or at another rate may be a glitch: wait for a second like it."""
        if self._stray:
            stray = self._stray
            alike = abs(piece.step_ns / stray.step_ns - 1) <= RATE_WOBBLE
            near = abs(piece.start_ns - stray.start_ns) < LEAP_NS
            if alike and near and not self._fits(series, piece):
                return self._accept_stray() | self.take(piece, in_event)
            if self._fits(series, piece) and not series.follows(piece.start_ns):
                return self._backfill(series, piece, in_event)
            # Its time may be right after all, so the journal gets a look at it.
            self.too_late.append((stray.start_ns, stray.end_ns))
            self._sight("bad_time" if stray.start_ns - series.end_ns >= LEAP_NS else "wrong_rate")
            self._stray = None
        if self._fits(series, piece):
            return self.take(piece, in_event)
        self._stray = piece
        return NO_PROGRESS

    def _accept_stray(self) -> Progress:
        assert self._stray is not None
        assert self.series is not None
        stray, self._stray, series = self._stray, None, self.series
        if abs(stray.step_ns * series.rate_hz / NS - 1) <= RATE_WOBBLE:
            return self._append(series, stray)
        if stray.start_ns < series.end_ns - LEAP_NS:  # a backlog from before the rate changed
            self.too_late.append((stray.start_ns, stray.end_ns))
            return NO_PROGRESS
        self._mark("wrong_rate", stray.start_ns, stray.start_ns + 1)
        return series.flush() | self._append(self._begin(NS / stray.step_ns), stray)

    def _append(self, series: ChannelBuffer, piece: Piece) -> Progress:
        if series.end_ns != -NEVER and piece.start_ns - series.end_ns > piece.step_ns / 2:
            self.counts["gaps"] += 1
            self._sight("gap")
        self.heard_s, self._behind_since_s = self._now_s, None
        return self._note(series.append(piece))

    def _backfill(self, series: ChannelBuffer, piece: Piece, in_event: bool) -> Progress:
        end_ns, (new, differs) = piece.end_ns, series.compare(piece)
        if differs:
            self.counts["overlaps"] += 1
            self._mark("overlap", piece.start_ns, min(end_ns, series.end_ns))
        elif not new:
            self.counts["duplicates"] += 1
            return NO_PROGRESS
        if new and series.follows(new[0].start_ns):
            return self._append(series, new[0])

        if self._behind_since_s is None:
            self._behind_since_s = self._now_s
            self._contested.clear()
        if differs and not new:
            self._contested.append(piece)
        progress = series.insert(new, NEVER if in_event else REWIND_ROWS) if new else None
        if progress is not None:
            self.counts["backfills"] += 1
            self.heard_s = self._now_s
        elif new:
            self.too_late.append((piece.start_ns, end_ns))
        if self._now_s - self._behind_since_s > self._design.config.health.stale_after_s:
            # Nothing but the past has come for so long that the clock must have been set back.
            self._mark("bad_time", piece.start_ns, end_ns)
            series.flush()
            series, self._behind_since_s = self._begin(series.rate_hz), None
            for each in self._contested:
                if series.follows(each.start_ns):
                    progress = (progress or NO_PROGRESS) | self._append(series, each)
        return self._note(progress or NO_PROGRESS)

    def _begin(self, rate_hz: float) -> ChannelBuffer:
        if self.series:
            self.earlier.append(self.series)
            self._seed = self.series.seed()
        limits = self.series.limits if self.series else self._limits_for(self.epoch.vertical)
        # A rate that wobbles about a whole number is that number.
        nominal_hz = round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < RATE_WOBBLE else rate_hz
        self.series = ChannelBuffer(self._design, limits, float(nominal_hz), self._seed)
        return self.series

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
        last = self.marks[-1] if self.marks else None
        if last and last.fault == fault and last.start_ns <= start_ns <= last.end_ns + NS:
            self.marks[-1] = Mark(fault, last.start_ns, max(end_ns, last.end_ns))
        else:
            self.marks.append(Mark(fault, start_ns, end_ns))

    def _sight(self, fault: Fault) -> None:
        self.sightings[fault] = self._now_s, self.series.end_ns if self.series else -NEVER
