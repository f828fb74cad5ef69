"""One channel's recent samples at one rate, kept in time order however they arrive."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import TESTS, Test
from obewatch.engine.channel import glitches as guard
from obewatch.engine.channel import ring, seconds, state
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.repair import repair
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.segment import Segment, runs_of
from obewatch.engine.channel.state import NEVER, Records, Samples
from obewatch.engine.evidence import Motion
from obewatch.measures.oscillators import CHANGE, HISTORY, LANES, PEAK, RESPONSE, Bank, make_bank
from obewatch.measures.spectrum import MIN_STEP_RATE_HZ
from obewatch.measures.upsampling import factor_for, sinc_taps

# A short filter: it is flat to 10 Hz at 40 sps, and the spectrum trails by only this many samples.
UPSAMPLER_REACH, _BETA = 8, 6.0
_FULL_SCALE_SHARE = 0.98
_NOTHING = np.zeros(0)
_SEED_FIELDS = ("baseline", "weight", "anchor", "rested", "calm", "wary", "hum", "quantum")


@dataclass(frozen=True)
class BufferSize:
    """How to build a buffer, whatever its rate."""

    config: Config
    seconds: int  # how much it keeps
    spare_rows: int  # for gaps
    tracks_baseline: bool = True
    full_scale_g: float | None = None


class Progress(NamedTuple):
    """What new samples changed. With nothing released yet, the times are ±NEVER."""

    from_s: int
    until_ns: int
    flags: int
    loud_ns: int
    last_loud_s: int

    def __or__(self, other: "Progress") -> "Progress":
        return Progress(
            min(self.from_s, other.from_s),
            max(self.until_ns, other.until_ns),
            self.flags | other.flags,
            min(self.loud_ns, other.loud_ns),
            max(self.last_loud_s, other.last_loud_s),
        )


NO_PROGRESS = Progress(NEVER, -NEVER, 0, NEVER, -NEVER)


@cache
def _bank(limits: Limits, step_rate_hz: float) -> Bank:
    return make_bank(limits.frequency_hz, step_rate_hz)


class ChannelBuffer:
    def __init__(
        self, size: BufferSize, limits: Limits, rate_hz: float, seed: FilterState | None = None
    ) -> None:
        config, factor = size.config, factor_for(rate_hz, MIN_STEP_RATE_HZ)
        self.limits, self.rate_hz = limits, rate_hz
        self.end_ns = -NEVER  # when the next sample is due
        self.summed_ns = -NEVER  # how far the guard has released them
        self.keeps_from_s = -NEVER  # the oldest second that will outlast the next segment
        self.backfills = 0
        self._half_step_ns = NS / rate_hz / 2

        self._settings = np.zeros(1, state.SETTINGS)
        self._settings[0] = (
            size.tracks_baseline,
            (seed or {}).get("began_shaking", 0),
            min(config.events.pre_event_s, config.events.post_event_s),
            rate_hz,
            config.events.trigger_g,
            config.obe.cav_gate_g,
            (size.full_scale_g or math.inf) * _FULL_SCALE_SHARE,
            config.health.drift_g,
            config.events.post_event_s,
        )
        self._guards, self._cursors = np.zeros(1, state.GUARD), np.zeros(1, state.CURSOR)
        self._guard, self._cursor = self._guards[0], self._cursors[0]
        self._guard["held_from"] = self._guard["swing_from"] = -1
        self._guard["quantum"], self._guard["hum"] = 1, config.events.trigger_g / 2
        for name in (seed or {}).keys() & _SEED_FIELDS:
            self._guard[name] = (seed or {})[name]
        self._guard["top"] = self._guard["bottom"] = self._guard["baseline"]
        self._first_guard = self._guards.copy()

        # Filled rather than zeroed, so that the memory is ours before the earthquake needs it.
        rows, samples = size.seconds + size.spare_rows, math.ceil(size.seconds * rate_hz)
        self._bank = _bank(limits, rate_hz * factor).copy()
        self._rows: Records = np.full(rows, 0, state.ROW)
        self._checkpoints: Records = np.full(rows, 0, state.GUARD)
        self._states = np.full((rows, len(self._bank), 2, LANES), 0, np.float32)
        self._peaks = np.full((rows, len(limits.frequency_hz)), 0, np.float32)
        self._raw, self._motion = np.full((2, samples), 0, np.float32)
        taps = sinc_taps(factor, UPSAMPLER_REACH if factor > 1 else 1, _BETA)
        self._history = taps.shape[1] + HISTORY
        if seed and "history" in seed:
            self._motion[-len(seed["history"]) :] = seed["history"]
            for kind, name in ((RESPONSE, "response"), (CHANGE, "change")):
                self._bank[:, kind].flat[: len(seed[name])] = seed[name]

        summaries = (self._settings, self._rows, self._peaks)
        signal = (*summaries, self._motion, taps, self._bank)
        examining = (self._guards, self._cursors, self._checkpoints)
        self._absorbing: tuple[Any, ...] = (*examining, self._states, self._raw, *signal)
        self._folding = (limits.table, self._cursors, *summaries)
        self._searching = (limits.table, self._cursors, self._states, *signal)

    @property
    def baseline_g(self) -> float | None:
        return float(self._guard["baseline"]) if self._guard["weight"] else None

    @property
    def stuck(self) -> bool:
        return bool(self._guard["same"] >= guard.STUCK_S * self.rate_hz)

    def held_onset_ns(self) -> int | None:
        """When the samples in doubt began, unless they already look like a glitch."""
        saved = self._guard
        if not saved["doubted"] or (saved["sudden"] and not guard.two_sided(saved)):
            return None
        rows = self.rows(self.summed_ns // NS, NEVER, summed=False)
        row = rows[rows["first"] <= saved["held_from"]][-1]
        before = int(saved["held_from"] - row["first"])
        return int(row["start_ns"]) + round(before * NS / self.rate_hz)

    def follows(self, start_ns: int) -> bool:
        return start_ns >= self.end_ns - self._half_step_ns

    def append(self, segment: Segment) -> Progress:
        """Take at most MAX_SEGMENT_S of samples that follow all the others."""
        self.end_ns = segment.end_ns
        return self._absorb(segment)

    def compare(self, segment: Segment) -> tuple[list[Segment], bool]:
        """The parts of the segment that are new, and whether any other part differs from ours."""
        count, step_ns = len(segment.values), segment.step_ns
        first_s = segment.start_ns // NS - 1
        new, differs = np.ones(count, bool), False
        for row in self.rows(first_s, first_s + math.ceil(count * step_ns / NS) + 3, summed=False):
            offset = round((int(row["start_ns"]) - segment.start_ns) / step_ns)
            first, stop = max(offset, 0), min(offset + int(row["count"]), count)
            if first < stop:
                at = int(row["first"]) - offset
                theirs = (segment.values[first:stop] * segment.gain).astype(np.float32)
                differs |= not np.array_equal(theirs, ring.read(self._raw, at + first, at + stop))
                new[first:stop] = False
        return [segment.cut(first, stop) for first, stop in runs_of(new)], differs

    def insert(self, segments: list[Segment], max_rows: int) -> Progress | None:
        """Go back, and take everything again with these in place. None if that is too far."""
        cursor, size = self._cursor, len(self._rows)
        number = ring.row_from(cursor, self._rows, segments[0].start_ns // NS) - 1
        number = max(0, min(number, int(cursor["summed_row"]) - 1))
        while number > cursor["oldest_row"] and self._checkpoints[number % size]["held_from"] >= 0:
            number -= 1
        if (
            number < ring.first_safe_row(cursor, self._rows, self._raw, self.rate_hz)
            or cursor["rows"] - number > max_rows
        ):
            return None
        later = [self._piece(self._rows[n % size]) for n in range(number, cursor["rows"])]

        first = int(self._rows[number % size]["first"])
        self._guards[:] = self._checkpoints[number % size] if number else self._first_guard
        self._bank[:, RESPONSE : CHANGE + 1] = self._states[number % size]
        self._bank[:, PEAK] = 0
        for name in ("stored", "examined", "released", "summed"):
            cursor[name] = first
        cursor["rows"] = cursor["examined_row"] = cursor["summed_row"] = number

        progress, self.backfills = NO_PROGRESS, self.backfills + 1
        for segment in sorted(later + segments, key=lambda segment: segment.start_ns):
            progress |= self.append(segment)
        return progress._replace(flags=progress.flags | state.REWOUND)

    def flush(self) -> Progress:
        """No more samples will come, so decide on any that the guard still holds."""
        if self._guard["held_from"] < 0:
            return NO_PROGRESS
        self._repair(ended=True)
        return self._absorb(Segment(_NOTHING, 1.0, 0, 1.0))

    def lost_before_s(self) -> int:
        if number := int(self._cursor["oldest_row"]):
            return int(self._rows[number % len(self._rows)]["second"]) + 1
        return -NEVER

    def fold(self, total: Total, start_s: int, stop_s: int) -> int:
        return seconds.fold(total, start_s, stop_s, *self._folding)

    def first_failure(self, test: Test, before: Total, start_s: int, stop_s: int) -> int:
        return seconds.first_failure(TESTS.index(test), before, start_s, stop_s, *self._searching)

    def rows(self, start_s: int, stop_s: int, *, summed: bool = True) -> Records:
        """A copy of the rows of these seconds."""
        first, stop = (ring.row_from(self._cursor, self._rows, s) for s in (start_s, stop_s))
        rows = self._rows.take(np.arange(first, stop), mode="wrap")
        return rows[rows["summed"] > 0] if summed else rows

    def motion(self, start_s: int, stop_s: int, longest_gap_s: float = math.inf) -> Motion | None:
        """The released samples of these seconds on one time grid."""
        rows = self.rows(start_s, stop_s)
        if not len(rows):
            return None
        samples = ring.read(self._motion, rows[0]["first"], rows[-1]["first"] + rows[-1]["summed"])
        if len(breaks := np.flatnonzero(rows["first"][1:] == rows["run_first"][1:]) + 1):
            gaps_s = (rows["start_ns"][breaks] - rows["end_ns"][breaks - 1]) / NS
            missing = np.rint(np.minimum(gaps_s, longest_gap_s) * self.rate_hz).astype(int)
            at = np.repeat(rows["first"][breaks] - rows[0]["first"], missing)
            samples = np.insert(samples, at, np.nan)
        return Motion(int(rows[0]["start_ns"]), self.rate_hz, samples)

    def gather(self, out: Samples, start_s: int) -> None:
        ring.gather(out, start_s, self.rate_hz, self._cursors, self._rows, self._motion)

    def filter_state(self, start_s: int | None = None) -> FilterState:
        """The state as this second began, or as it is now."""
        saved, number = self._guard, NEVER
        if start_s is not None:
            number = ring.row_from(self._cursor, self._rows, start_s)
        if number <= self._cursor["summed_row"]:
            saved = self._checkpoints[number % len(self._rows)]
        began_shaking = number == 0 and self._settings[0]["began_shaking"]
        seed = {name: float(saved[name]) for name in _SEED_FIELDS}
        if number and saved["count"]:  # a second's turn comes as the next one begins
            turned = np.array([saved], state.GUARD)[0]
            before = min(number, int(self._cursor["examined_row"]) + 1) - 1
            guard.turn(turned, self._settings[0], self._rows[before % len(self._rows)])
            seed = {name: float(turned[name]) for name in _SEED_FIELDS}
        return seed | {"began_shaking": float(began_shaking)}

    def oscillator_state(self, start_s: int) -> FilterState:
        """What earlier motion has left in the oscillators as this second begins."""
        number = ring.row_from(self._cursor, self._rows, start_s)
        row, count = self._rows[at := number % len(self._rows)], len(self.limits.frequency_hz)
        history = ring.read(self._motion, row["first"] - self._history, row["first"])
        history = history[max(self._history - (row["first"] - row["run_first"]), 0) :]
        if not len(history):
            return {}
        response, change = self._states[at].swapaxes(0, 1).reshape(2, -1)[:, :count].tolist()
        return {"response": response, "change": change, "history": history.tolist()}

    def _absorb(self, segment: Segment) -> Progress:
        stopped, self.keeps_from_s, changes = seconds.absorb(*(segment + self._absorbing))
        progress = Progress._make(changes)
        while stopped:
            self._repair()
            stopped, _, changes = seconds.absorb(_NOTHING, 1.0, 0, 1.0, *self._absorbing)
            progress |= Progress._make(changes)
        if progress.until_ns != -NEVER:
            self.summed_ns = progress.until_ns
        return progress

    def _repair(self, *, ended: bool = False) -> None:
        cursor, stop = self._cursor, int(self._cursor["examined"])
        numbers = range(cursor["summed_row"], cursor["examined_row"] + 1)
        rows = [self._rows[number % len(self._rows)] for number in numbers]
        rows = [row for row in rows if row["summed"] < row["count"]]
        gap = rows[-1]["run_first"] > self._guard["held_from"]
        interrupted = gap or any(row["flags"] & state.FROZEN for row in rows)
        held = self._guard, self._settings[0], self._raw, self._motion, stop
        flag = repair(*held, interrupted=interrupted, ended=ended)
        for row in rows:
            row["flags"] |= flag
        cursor["released"] = stop

    def _piece(self, row: np.void) -> Segment:
        first, count, start_ns = int(row["first"]), int(row["count"]), int(row["start_ns"])
        values = ring.read(self._raw, first, first + count).astype(float)
        return Segment(values, 1.0, start_ns, (int(row["end_ns"]) - start_ns) / count)
