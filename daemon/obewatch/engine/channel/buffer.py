"""One channel's recent samples at one rate, kept in time order however they arrive."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obewatch.core.settings.site import Config, SensorSettings
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import TESTS, Test
from obewatch.engine.channel import filter_state, glitches, pages, ring, seconds, state
from obewatch.engine.channel.background import recent_background_g
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.forgotten import ForgottenRows
from obewatch.engine.channel.repair import repair
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.segment import Segment
from obewatch.engine.channel.state import NEVER, PSA, BufferArrays, Records
from obewatch.engine.channel.vibration import cav_bound_gs
from obewatch.engine.evidence import Motion
from obewatch.measures.compiled import Floats
from obewatch.measures.oscillators import CHANGE, LANES, PEAK, RESPONSE, make_bank
from obewatch.measures.spectrum import MIN_STEP_RATE_HZ
from obewatch.measures.upsampling import factor_for, sinc_taps

# The upsampler is flat to 10 Hz at 40 sps, yet makes the spectrum trail by only this many samples.
UPSAMPLER_REACH, _KAISER_BETA = 8, 6.0
_CLIP_SHARE = 0.98  # of full scale, since a sensor may saturate just short of its rating
_RING_CYCLES = 16  # after shaking, an oscillator falls to under 1 % in this many cycles
_LEAD_ROWS = 5  # the tests of a signal's onset read a few seconds before it
_NO_SAMPLES = Segment(np.zeros(0), 1.0, 0, 1.0)


@dataclass(frozen=True)
class BufferSize:
    """How to build a buffer, whatever its rate."""

    config: Config
    seconds: int  # how much it has room for
    spare_rows: int  # each gap takes one more row
    tracks_baseline: bool = True  # False for a whole file
    in_order: bool = False  # Sorted packets hold no backfill, so an old one shows a clock set back.
    sensor: SensorSettings | None = None
    forgets: bool = False  # whether `forget_before` will be called


class Progress(NamedTuple):
    """What has just been released and summed. A time that does not apply is ±NEVER."""

    from_s: int  # the first second that changed
    until_ns: int  # the end of the samples
    flags: int  # those of their rows, and REWOUND
    loud_ns: int  # the first time above the trigger in those rows
    last_loud_s: int  # the last second above it

    def __or__(self, other: "Progress") -> "Progress":
        return Progress(
            min(self.from_s, other.from_s),
            max(self.until_ns, other.until_ns),
            self.flags | other.flags,
            min(self.loud_ns, other.loud_ns),
            max(self.last_loud_s, other.last_loud_s),
        )


NO_PROGRESS = Progress(NEVER, -NEVER, 0, NEVER, -NEVER)


def _allocate(size: BufferSize, limits: Limits, rate_hz: float) -> BufferArrays:
    config, events, factor = size.config, size.config.events, factor_for(rate_hz, MIN_STEP_RATE_HZ)
    rows, samples = size.seconds + size.spare_rows, math.ceil(size.seconds * rate_hz)
    bank = make_bank(limits.frequency_hz, rate_hz * factor)
    ring_of = pages.reserve if size.forgets else np.zeros
    arrays = BufferArrays(
        settings=np.zeros(1, state.SETTINGS),
        cursor=np.zeros(1, state.CURSOR),
        detector=np.zeros(1, state.DETECTOR),
        raw_g=ring_of(samples, np.dtype("f4")),
        motion_g=ring_of(samples, np.dtype("f4")),
        rows=ring_of(rows, state.ROW),
        psa_g=ring_of(rows, np.dtype(("f4", (len(limits.frequency_hz),)))),
        detector_checkpoints=ring_of(rows, state.DETECTOR),
        bank_checkpoints=ring_of(rows, np.dtype(("f4", (len(bank), 2, LANES)))),
        taps=sinc_taps(factor, UPSAMPLER_REACH if factor > 1 else 1, _KAISER_BETA),
        bank=bank,
    )
    settings: state.BufferSettings = arrays.settings[0]
    settings.rate_hz, settings.whole_file = rate_hz, not size.tracks_baseline
    sensor = size.sensor or SensorSettings.model_construct(id="")
    settings.trigger_g = sensor.trigger_g or events.trigger_g
    settings.clip_g = (sensor.full_scale_g or math.inf) * _CLIP_SHARE
    settings.gate_g, settings.design_pga_g = config.obe.cav_gate_g, config.obe.design_pga_g
    settings.noisy_g = settings.trigger_g if sensor.role == "free-field" else math.inf
    settings.drift_g, settings.post_event_s = config.health.drift_g, events.post_event_s
    settings.settle_s = min(events.pre_event_s, events.post_event_s)
    det: state.DetectorState = arrays.detector[0]
    det.held_from = det.excursion_from = -1
    # The data will lower both.
    det.count_size_g, det.noise_floor_g = 1, state.QUIET_SHARE * settings.trigger_g
    return arrays


class ChannelBuffer:
    def __init__(self, size: BufferSize, limits: Limits, rate_hz: float, saved: FilterState):
        self.limits, self.rate_hz = limits, rate_hz
        self.began_s = NEVER  # the second of its earliest sample
        self.end_ns = -NEVER  # when the next sample is due
        self.summed_ns = -NEVER  # how far the samples have been released and summed
        self.keeps_from_s = -NEVER  # the oldest second that will outlast the next segment
        self.backfills = 0  # how often it has been rewound
        self.arrays = _allocate(size, limits, rate_hz)
        filter_state.restore(self.arrays, saved)
        self._first_detector = self.arrays.detector.copy()
        self._forgotten = ForgottenRows(size.seconds)
        self._room_s = size.seconds
        self._bytes: int = sum(each.nbytes for each in vars(self.arrays).values())

    @property
    def baseline_g(self) -> float | None:
        det = self.arrays.detector
        return float(det["baseline_g"][0]) if det["baseline_weight_s"][0] else None

    @property
    def background_g(self) -> float:
        return recent_background_g(self.arrays)

    @property
    def stuck(self) -> bool:
        return bool(self.arrays.detector["repeats"][0] >= glitches.STUCK_S * self.rate_hz)

    @property
    def unfilled_bytes(self) -> float:
        """About how much more memory the buffer would take if it were full."""
        held_s = self.end_ns // NS - max(self.began_s, self.keeps_from_s)
        return self._bytes * (1 - min(max(held_s / self._room_s, 0), 1))

    def held_onset_ns(self) -> int | None:
        """When an unconfirmed peak began to be held, unless it already looks like a glitch."""
        det = self.arrays.detector[0]
        if self.arrays.settings[0].began_shaking and not det.surveyed:
            return int(self.arrays.rows[0]["start_ns"])
        if not det.unconfirmed or (det.sudden and not glitches.swung_both_ways(det)):
            return None
        rows = self.rows(self.summed_ns // NS, NEVER, summed=False)
        row = rows[rows["first"] <= det.held_from][-1]
        return int(row["start_ns"]) + round(int(det.held_from - row["first"]) * NS / self.rate_hz)

    def follows(self, start_ns: int) -> bool:
        return start_ns >= self.end_ns - NS / self.rate_hz / 2

    def append(self, segment: Segment) -> Progress:
        """Take a segment that `follows` all the others."""
        if self.end_ns == -NEVER:
            self.began_s = segment.start_ns // NS
        self.end_ns = segment.end_ns
        return self._absorb(segment)

    def compare(self, segment: Segment) -> tuple[list[Segment], bool]:
        """The parts of the segment that are new, and whether any other part differs from ours."""
        count, step_ns = len(segment.counts), segment.step_ns
        first_s = segment.start_ns // NS - 1
        new, differs = self._forgotten.compare(segment)
        for row in self.rows(first_s, first_s + math.ceil(count * step_ns / NS) + 3, summed=False):
            offset = round((int(row["start_ns"]) - segment.start_ns) / step_ns)
            first, stop = max(offset, 0), min(offset + int(row["count"]), count)
            if first < stop:
                at = int(row["first"]) - offset
                ours = ring.read(self.arrays.raw_g, at + first, at + stop)
                theirs = (segment.counts[first:stop] * segment.g_per_count).astype(np.float32)
                differs |= not np.array_equal(theirs, ours)
                new[first:stop] = False
        return segment.select(new), differs

    def known_ns(self, start_ns: int, end_ns: int) -> int:
        """For how much of this time the buffer is known to have had samples."""
        held = self.rows(start_ns // NS, end_ns // NS + 1, summed=False)
        return sum(
            max(min(int(row["end_ns"]), end_ns) - max(int(row["start_ns"]), start_ns), 0)
            for row in (*self._forgotten.overlapping(start_ns, end_ns), *held)
        )

    def insert(self, segments: list[Segment], max_rows: int) -> Progress | None:
        """Rewind, and take everything again with these in place. None if that is too far back."""
        arrays, cursor, size = self.arrays, self.arrays.cursor[0], len(self.arrays.rows)
        number = ring.row_from(arrays, segments[0].start_ns // NS) - 1
        number = max(0, min(number, int(cursor.summed_row) - 1))
        # A checkpoint is no place to start from if samples were being held at the time.
        held_from = arrays.detector_checkpoints["held_from"]
        while number > cursor.oldest_row and held_from[number % size] >= 0:
            number -= 1
        if number < ring.first_safe_row(arrays) or cursor.rows - number > max_rows:
            return None
        later = [self._segment_of(arrays.rows[n % size]) for n in range(number, cursor.rows)]

        at = number % size
        arrays.detector[:] = arrays.detector_checkpoints[at] if number else self._first_detector
        arrays.bank[:, RESPONSE : CHANGE + 1], arrays.bank[:, PEAK] = arrays.bank_checkpoints[at], 0
        cursor.stored = cursor.examined = cursor.released = cursor.summed = arrays.rows[at]["first"]
        cursor.rows = cursor.examined_row = cursor.summed_row = number
        progress, self.backfills = NO_PROGRESS._replace(flags=state.REWOUND), self.backfills + 1
        for segment in sorted(later + segments, key=lambda segment: segment.start_ns):
            progress |= self.append(segment)
        return progress

    def flush(self) -> Progress:
        """Decide on any samples that the glitch detector still holds, as no more will come."""
        det = self.arrays.detector[0]
        det.surveyed = True
        progress = self._absorb(_NO_SAMPLES)
        if det.held_from < 0:
            return progress
        repair(self.arrays, data_ended=True)
        return progress | self._absorb(_NO_SAMPLES)

    def forget_before(self, second: int, *, keep_raw: bool) -> None:
        """Give back the memory of older samples, apart from those needed to rewind to this one."""
        arrays, cursor = self.arrays, self.arrays.cursor[0]
        oldest, rows = (
            ring.row_from(arrays, second) - ring.SPARE_ROWS - _LEAD_ROWS,
            int(cursor.rows),
        )
        if oldest <= cursor.oldest_row:
            return
        self._forgotten.add(self._numbered_rows(int(cursor.oldest_row), oldest), arrays.raw_g)
        cursor.oldest_row = oldest
        first, stored = int(arrays.rows["first"][oldest % len(arrays.rows)]), int(cursor.stored)
        pages.keep_only(arrays.motion_g, first, stored)
        if not keep_raw:
            cursor.forgotten = first
            pages.keep_only(arrays.raw_g, first, stored)
        by_row = arrays.rows, arrays.psa_g, arrays.detector_checkpoints, arrays.bank_checkpoints
        for each in by_row:
            pages.keep_only(each, oldest, rows)

    def lost_before_s(self) -> int:
        """Seconds before this one may have been overwritten or forgotten."""
        rows, oldest = self.arrays.rows, int(self.arrays.cursor["oldest_row"][0])
        return int(rows[oldest % len(rows)]["second"]) + 1 if oldest else -NEVER

    def fold(self, total: Total, start_s: int, stop_s: int) -> int:
        return seconds.fold(self.arrays, self.limits.table, total, start_s, stop_s)

    def vibration_alone(self, start_s: int, stop_s: int, bits: int) -> tuple[float, Floats] | None:
        """The PGA and spectrum of these seconds' steady vibration, or None if they have none.

        It is taken as of the shaking that failed the first of the tests in `bits`, so that later
        samples, which come sooner in a long packet, cannot change a proof.
        """
        first, stop = (ring.row_from(self.arrays, second) for second in (start_s, stop_s))
        at = np.arange(first, stop) % len(self.arrays.rows)
        if not (vibrating := self.arrays.rows["vibration_g"][at] > 0).any():
            return None
        if self.arrays.settings[0].whole_file and not vibrating[[0, -1]].any():
            return None  # In a file, a tone that comes and goes is a test signal.
        zeros = np.zeros(PSA + len(self.limits.frequency_hz))
        failed = (test for bit, test in enumerate(TESTS) if bits >> bit & 1)
        failed_s = min(self.first_failure(test, zeros, start_s, stop_s) for test in failed) // NS
        second, loud = self.arrays.rows["second"][at], self.arrays.rows["loud_ns"][at] != NEVER
        before = ~np.logical_or.accumulate(loud & (second >= failed_s))
        calm_s = second - np.maximum.accumulate(np.where(loud, second, -np.inf)) - 1
        rung_out = calm_s[:, None] * self.limits.frequency_hz > _RING_CYCLES
        alone = (vibrating & before)[:, None] & rung_out
        psa_g = np.asarray(np.where(alone, self.arrays.psa_g[at], 0).max(axis=0), float)
        return float(self.arrays.rows["vibration_peak_g"][at[before]].max(initial=0)), psa_g

    def first_failure(
        self, test: Test, before: Total, start_s: int, stop_s: int, limits: Limits | None = None
    ) -> int:
        table, index = (limits or self.limits).table, TESTS.index(test)
        return seconds.first_failure(self.arrays, table, index, before, start_s, stop_s)

    def rows(self, start_s: int, stop_s: int, *, summed: bool = True) -> Records:
        """A copy of the rows of these seconds. By default, only those with samples summed."""
        first, stop = (ring.row_from(self.arrays, second) for second in (start_s, stop_s))
        rows = self._numbered_rows(first, stop)
        return rows[rows["summed"] > 0] if summed else rows

    def newest_rows(self, count: int) -> Records:
        stop, oldest = (self.arrays.cursor[name].item() for name in ("rows", "oldest_row"))
        return self._numbered_rows(max(stop - count, oldest), stop)

    def motion(
        self, start_s: int, stop_s: int, longest_gap_s: float = math.inf, *, raw: bool = False
    ) -> Motion | None:
        """The released samples of these seconds on one time grid, with NaN in the gaps."""
        if not len(rows := self.rows(start_s, stop_s)):
            return None
        first, stop = rows[0]["first"], rows[-1]["first"] + rows[-1]["summed"]
        samples = ring.read(self.arrays.raw_g if raw else self.arrays.motion_g, first, stop)
        if len(breaks := np.flatnonzero(rows["first"][1:] == rows["run_first"][1:]) + 1):
            gaps_s = (rows["start_ns"][breaks] - rows["end_ns"][breaks - 1]) / NS
            missing = np.rint(np.minimum(gaps_s, longest_gap_s) * self.rate_hz).astype(int)
            samples = np.insert(samples, np.repeat(rows["first"][breaks] - first, missing), np.nan)
        return Motion(int(rows[0]["start_ns"]), self.rate_hz, samples)

    def take_vibration(self, known: Records) -> float | None:
        """Use the steady vibration that other rows have for our seconds. Returns CAV's bound."""
        if not known["vibration_g"].any():
            return None
        by_second = {row["second"]: row for row in known}
        rows = self.arrays.rows[: self.arrays.cursor[0].rows]
        for row in rows:
            if (other := by_second.get(row["second"])) is not None:
                for field in ("vibration_g", "vibration_peak_g", "loud_ns"):
                    row[field] = other[field]
                row["shaking_sum_g"] = seconds.without_vibration_g(self.arrays.motion_g, row)
        return cav_bound_gs(self.arrays, rows)

    def filter_state(self, start_s: int | None = None) -> FilterState:
        """The baseline and the background as this second began, or else as they are now."""
        return filter_state.of_detector(self.arrays, start_s)

    def oscillator_state(self, start_s: int) -> FilterState:
        """What earlier motion had left in the oscillators as this second began."""
        return filter_state.of_oscillators(self.arrays, start_s)

    def _absorb(self, segment: Segment) -> Progress:
        needs_repair, self.keeps_from_s, fields = seconds.absorb(self.arrays, *segment)
        progress = Progress._make(fields)
        while needs_repair:
            repair(self.arrays)
            needs_repair, _, fields = seconds.absorb(self.arrays, *_NO_SAMPLES)
            progress |= Progress._make(fields)
        if progress.until_ns != -NEVER:
            self.summed_ns = progress.until_ns
        return progress

    def _numbered_rows(self, first: int, stop: int) -> Records:
        return self.arrays.rows.take(np.arange(first, stop) % len(self.arrays.rows))

    def _segment_of(self, row: np.void) -> Segment:
        first, count, start_ns = int(row["first"]), int(row["count"]), int(row["start_ns"])
        samples_g = ring.read(self.arrays.raw_g, first, first + count).astype(float)
        return Segment(samples_g, 1.0, start_ns, (int(row["end_ns"]) - start_ns) / count)
