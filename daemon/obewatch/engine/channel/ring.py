"""The ring of samples, and the ring of rows that says when each was taken."""

import math

import numpy as np
from numpy.typing import NDArray

from obewatch.core.units import NS
from obewatch.engine.channel.state import NEVER, BufferArrays, Samples
from obewatch.measures.compiled import compiled

ALLOWANCE_NS = 1000  # a sample this close before a second belongs to it, so rounding cannot decide
MAX_SEGMENT_S = 10  # the most that is stored at a time, which bounds what one call can overwrite
SPARE_ROWS = 2 * MAX_SEGMENT_S  # the most rows that one call can overwrite


@compiled
def store(
    arrays: BufferArrays, counts: NDArray[np.float64], gain: float, start_ns: int, step_ns: float
) -> None:
    """Add samples that follow all the others in time. `gain` is in g per count."""
    cursor, rows, raw = arrays.cursor[0], arrays.rows, arrays.raw_g
    done = 0
    while done < len(counts):
        time_ns = start_ns + round(done * step_ns)
        second = (time_ns + ALLOWANCE_NS) // NS
        room_ns = (second + 1) * NS - ALLOWANCE_NS - start_ns
        stop = min(len(counts), max(done + 1, math.ceil(room_ns / step_ns)))

        row = rows[(cursor.rows - 1) % len(rows)]
        joined = cursor.rows > 0 and time_ns - row.end_ns <= step_ns / 2
        if not joined or second > row.second:
            run_first = row.run_first if joined else cursor.stored
            row = rows[cursor.rows % len(rows)]
            row.second, row.start_ns, row.loud_ns = second, time_ns, NEVER
            row.first, row.run_first = cursor.stored, run_first
            row.count = row.summed = row.flags = 0
            row.low_g, row.high_g = np.inf, -np.inf
            row.peak_g = row.sum_g = row.sum_g2 = 0
            cursor.rows += 1

        at = cursor.stored % len(raw)
        low, high = row.low_g, row.high_g
        for n in range(done, stop):
            raw[at] = counts[n] * gain
            low, high = min(low, raw[at]), max(high, raw[at])
            at = at + 1 if at + 1 < len(raw) else 0
        row.low_g, row.high_g = low, high
        row.count += stop - done
        row.end_ns = start_ns + round(stop * step_ns)
        cursor.stored += stop - done
        done = stop

    cursor.oldest_row = max(cursor.oldest_row, cursor.rows - len(rows))
    while rows[cursor.oldest_row % len(rows)].first < cursor.stored - len(raw):
        cursor.oldest_row += 1


@compiled
def read(ring: Samples, first: int, stop: int) -> Samples:
    samples = np.empty(stop - first, np.float32)
    at = first % len(ring)
    for n in range(len(samples)):
        samples[n] = ring[at]
        at = at + 1 if at + 1 < len(ring) else 0
    return samples


@compiled
def row_from(arrays: BufferArrays, second: int) -> int:
    """The number of the first row that is not before this second."""
    rows, low, high = arrays.rows, arrays.cursor[0].oldest_row, arrays.cursor[0].rows
    while low < high:
        middle = (low + high) // 2
        if rows[middle % len(rows)].second < second:
            low = middle + 1
        else:
            high = middle
    return int(low)


@compiled
def flags_from(arrays: BufferArrays, start_s: int) -> int:
    """The faults found in any row from this second on."""
    flags = 0
    for number in range(row_from(arrays, start_s), arrays.cursor[0].rows):
        flags |= arrays.rows[number % len(arrays.rows)].flags
    return int(flags)


@compiled
def onset_unseen(arrays: BufferArrays, start_s: int) -> bool:
    """Whether the first loud row from this second on has less than a second of data before it."""
    for number in range(row_from(arrays, start_s), arrays.cursor[0].rows):
        row = arrays.rows[number % len(arrays.rows)]
        if row.loud_ns != NEVER:
            return bool(row.first - row.run_first < arrays.settings[0].rate_hz)
    return False


@compiled
def gather(arrays: BufferArrays, out: Samples, start_s: int) -> None:
    """Put the released samples from this second on in their places. Gaps are left as they are."""
    rows, rate_hz = arrays.rows, arrays.settings[0].rate_hz
    first_row, at = row_from(arrays, start_s), 0
    for number in range(first_row, arrays.cursor[0].rows):
        row = rows[number % len(rows)]
        if number == first_row or row.first == row.run_first:
            at = int((row.start_ns + ALLOWANCE_NS - start_s * NS) * rate_hz / NS)
        if at >= len(out):
            return
        samples = read(arrays.motion_g, row.first, row.first + min(row.summed, len(out) - at))
        for n in range(len(samples)):
            out[at + n] = samples[n]
        at += row.count


@compiled
def first_safe_row(arrays: BufferArrays) -> int:
    """The oldest row that the next segment cannot overwrite, or 0 while all are sure to stay."""
    cursor = arrays.cursor[0]
    room = len(arrays.raw_g) - cursor.stored >= (MAX_SEGMENT_S + 1) * arrays.settings[0].rate_hz
    room &= len(arrays.rows) - cursor.rows >= SPARE_ROWS
    return 0 if room and not cursor.oldest_row else cursor.oldest_row + SPARE_ROWS
