"""The ring of samples, and the ring of rows that says when each was taken."""

import math

import numpy as np
from numpy.typing import NDArray

from obewatch.core.units import NS
from obewatch.engine.channel.state import NEVER, Record, Records, Samples
from obewatch.measures.compiled import compiled

# A sample this close before a second belongs to it: rounding must not decide.
ALLOWANCE_NS = 1000
MAX_SEGMENT_S = 10  # stored at a time


@compiled
def store(
    cursor: Record,
    rows: Records,
    raw: Samples,
    values: NDArray[np.float64],
    gain: float,
    start_ns: int,
    step_ns: float,
) -> None:
    """Add samples that follow all the others in time."""
    done = 0
    while done < len(values):
        time_ns = start_ns + round(done * step_ns)
        second = (time_ns + ALLOWANCE_NS) // NS
        room_ns = (second + 1) * NS - ALLOWANCE_NS - start_ns
        stop = min(len(values), max(done + 1, math.ceil(room_ns / step_ns)))

        row = rows[(cursor.rows - 1) % len(rows)]
        joined = cursor.rows > 0 and time_ns - row.end_ns <= step_ns / 2
        if not joined or second > row.second:
            run_first = row.run_first if joined else cursor.stored
            row = rows[cursor.rows % len(rows)]
            row.second, row.start_ns, row.loud_ns = second, time_ns, NEVER
            row.first, row.run_first = cursor.stored, run_first
            row.count = row.summed = row.flags = 0
            row.low_g, row.high_g = np.inf, -np.inf
            row.peak = row.area = row.energy = 0
            cursor.rows += 1

        at = cursor.stored % len(raw)
        low, high = row.low_g, row.high_g
        for n in range(done, stop):
            raw[at] = values[n] * gain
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
def row_from(cursor: Record, rows: Records, second: int) -> int:
    """The number of the first row that is not before this second."""
    low, high = cursor.oldest_row, cursor.rows
    while low < high:
        middle = (low + high) // 2
        if rows[middle % len(rows)].second < second:
            low = middle + 1
        else:
            high = middle
    return int(low)


@compiled
def gather(
    out: Samples, start_s: int, rate_hz: float, cursors: Records, rows: Records, motion: Samples
) -> None:
    """Put the released samples from this second on in their places. Gaps are left as they are."""
    cursor, at = cursors[0], 0
    first_row = row_from(cursor, rows, start_s)
    for number in range(first_row, cursor.rows):
        row = rows[number % len(rows)]
        if number == first_row or row.first == row.run_first:
            at = int((row.start_ns + ALLOWANCE_NS - start_s * NS) * rate_hz / NS)
        if at >= len(out):
            return
        samples = read(motion, row.first, row.first + min(row.summed, len(out) - at))
        for n in range(len(samples)):
            out[at + n] = samples[n]
        at += row.count


@compiled
def first_safe_row(cursor: Record, rows: Records, raw: Samples, rate_hz: float) -> int:
    """The oldest row that the next segment cannot overwrite; 0 while the rings have room."""
    spare_rows = 2 * MAX_SEGMENT_S
    room = len(raw) - cursor.stored >= (MAX_SEGMENT_S + 1) * rate_hz
    return 0 if room and len(rows) - cursor.rows >= spare_rows else cursor.oldest_row + spare_rows
