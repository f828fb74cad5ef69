"""Each second's summary, and the folds over them that make windows and events."""

import math

import numpy as np
from numpy.typing import NDArray

from obewatch.criteria.limits import failures, needs_spectrum
from obewatch.engine.channel.glitches import examine
from obewatch.engine.channel.ring import first_safe_row, read, row_from, store
from obewatch.engine.channel.state import CAV, ENERGY, NEVER, PGA, PSA, Record, Records, Samples
from obewatch.measures.compiled import compiled
from obewatch.measures.oscillators import (
    CHANGE,
    DECAY,
    HISTORY,
    LANES,
    RESPONSE,
    Bank,
    collect,
    drive,
)
from obewatch.measures.upsampling import upsample

Total = NDArray[np.float64]

_SETTLED_S = 60.0


@compiled
def _add_samples(row: Record, settings: Record, motion: Samples, stop: int) -> None:
    peak, area, energy = row.peak, row.area, row.energy
    at = (row.first + row.summed) % len(motion)
    for n in range(row.summed, stop - row.first):
        size = abs(np.float64(motion[at]))
        at = at + 1 if at + 1 < len(motion) else 0
        if size > settings.trigger_g >= peak:
            row.loud_ns = row.start_ns + round(n * 1e9 / settings.rate_hz)
        peak, area, energy = max(peak, size), area + size, energy + size * size
    row.peak, row.area, row.energy, row.summed = peak, area, energy, stop - row.first


@compiled
def _oscillate(
    row: Record,
    settings: Record,
    motion: Samples,
    first: int,
    stop: int,
    taps: Samples,
    bank: Bank,
    peaks: Samples,
) -> None:
    """Raise `peaks` by these samples of the row. The upsampler trails them by its reach."""
    factor, width = taps.shape
    start = first - width - HISTORY + 1
    samples = read(motion, start, stop)
    for n in range(row.run_first - start if row.run_first else 0):  # the first may have a seed
        samples[n] = 0
    drive(bank, upsample(samples, taps)[HISTORY * (factor - 1) :])

    since = row.first - row.run_first
    if not row.unsettled_s or since > _SETTLED_S * settings.rate_hz:
        collect(bank, peaks)
        return
    # The oscillators restarted from rest, so they are off by a free vibration as large as the
    # true peak, at worst. Allowing for that keeps the spectrum a lower bound.
    reached = np.zeros(len(peaks), np.float32)
    collect(bank, reached)
    for n in range(len(peaks)):
        left = math.pow(bank[n // LANES, DECAY, n % LANES], since * factor / 2)
        peaks[n] = max(peaks[n], reached[n] / (1 + left))


@compiled
def _copy_state(source: Samples, source_at: int, target: Samples, target_at: int) -> None:
    for block in range(len(source)):
        for kind in range(2):
            for lane in range(LANES):
                target[block, target_at + kind, lane] = source[block, source_at + kind, lane]


@compiled
def _begin_row(row: Record, previous: Record, settings: Record, bank: Bank) -> None:
    """Oscillators restart after a gap, and are in doubt until an event could be complete again."""
    if row.first == 0:
        row.unsettled_s = settings.settle_s * settings.began_shaking
    elif row.first == row.run_first:
        row.unsettled_s = settings.settle_s
        bank[:, RESPONSE] = 0
        bank[:, CHANGE] = 0
    elif previous.unsettled_s and previous.loud_ns != NEVER:
        row.unsettled_s = settings.settle_s
    else:
        row.unsettled_s = max(previous.unsettled_s - 1, 0)


@compiled
def absorb(
    values: NDArray[np.float64],
    gain: float,
    start_ns: int,
    step_ns: float,
    guards: Records,
    cursors: Records,
    checkpoints: Records,
    states: Samples,
    raw: Samples,
    all_settings: Records,
    rows: Records,
    peaks: Samples,
    motion: Samples,
    taps: Samples,
    bank: Bank,
) -> tuple[bool, int, tuple[int, int, int, int, int]]:
    """Store, examine and sum up new samples.

    Gives whether the guard needs a repair, the oldest second that will outlast the next segment,
    and the fields of a Progress.
    """
    cursor, settings = cursors[0], all_settings[0]
    if len(values):
        store(cursor, rows, raw, values, gain, start_ns, step_ns)
    stopped = examine(guards, settings, cursor, rows, checkpoints, raw, motion)

    from_s, until_ns, flags, loud_ns, last_loud_s = NEVER, -NEVER, 0, NEVER, -NEVER
    while cursor.summed < cursor.released:
        at = cursor.summed_row % len(rows)
        row = rows[at]
        if row.summed == row.count:
            cursor.summed_row += 1
            continue
        if row.summed == 0:
            peaks[at] = 0
            _begin_row(row, rows[at - 1], settings, bank)
            _copy_state(bank, RESPONSE, states[at], 0)
        stop = min(cursor.released, row.first + row.count)
        _oscillate(row, settings, motion, cursor.summed, stop, taps, bank, peaks[at])
        _add_samples(row, settings, motion, stop)
        cursor.summed = stop

        from_s, flags = min(from_s, row.second), flags | row.flags
        until_ns = row.end_ns - round((row.count - row.summed) * 1e9 / settings.rate_hz)
        if row.loud_ns != NEVER:
            loud_ns, last_loud_s = min(loud_ns, row.loud_ns), row.second
    safe = first_safe_row(cursor, rows, raw, settings.rate_hz)
    keeps_from_s = rows[safe % len(rows)].second + 1 if safe else -NEVER
    return stopped, keeps_from_s, (from_s, until_ns, flags, loud_ns, last_loud_s)


@compiled
def _fold(
    total: Total, settings: Record, rows: Records, peaks: Samples, first_row: int, stop_row: int
) -> None:
    psa = total[PSA:]
    second, peak, area = NEVER, 0.0, 0.0
    at = first_row % len(rows)
    for _ in range(first_row, stop_row):
        row, reached = rows[at], peaks[at]
        at = at + 1 if at + 1 < len(rows) else 0
        if row.summed == 0:
            break
        if row.second != second:
            total[CAV] += area / settings.rate_hz if peak > settings.gate_g else 0
            second, peak, area = row.second, 0.0, 0.0
        peak, area = max(peak, row.peak), area + row.area
        total[PGA] = max(total[PGA], peak)
        total[ENERGY] += row.energy / settings.rate_hz
        for n in range(len(psa)):
            psa[n] = reached[n] if reached[n] > psa[n] else psa[n]
    total[CAV] += area / settings.rate_hz if peak > settings.gate_g else 0


@compiled
def fold(
    total: Total,
    start_s: int,
    stop_s: int,
    table: Total,
    cursors: Records,
    all_settings: Records,
    rows: Records,
    peaks: Samples,
) -> int:
    """Add these seconds to `total`. Gives a bit for each test that it then fails."""
    first_row, stop_row = row_from(cursors[0], rows, start_s), row_from(cursors[0], rows, stop_s)
    _fold(total, all_settings[0], rows, peaks, first_row, stop_row)
    return failures(table, total[PGA], total[CAV], total[PSA:])


@compiled
def first_failure(
    test: int,
    before: Total,
    start_s: int,
    stop_s: int,
    table: Total,
    cursors: Records,
    states: Samples,
    all_settings: Records,
    rows: Records,
    peaks: Samples,
    motion: Samples,
    taps: Samples,
    bank: Bank,
) -> int:
    """The time of the sample with which these seconds, added to `before`, fail the test."""
    settings = all_settings[0]
    first_row = row_from(cursors[0], rows, start_s)
    low, high = first_row, row_from(cursors[0], rows, stop_s) - 1
    while low < high:
        middle, total = (low + high) // 2, before.copy()
        _fold(total, settings, rows, peaks, first_row, middle + 1)
        if failures(table, total[PGA], total[CAV], total[PSA:]) >> test & 1:
            high = middle
        else:
            low = middle + 1

    # Sum that row up again, further or less far, in copies of the rows of its second.
    number, at = low, low % len(rows)
    same_second = max(first_row, row_from(cursors[0], rows, rows[at].second))
    earlier = before.copy()
    _fold(earlier, settings, rows, peaks, first_row, same_second)
    count = number + 1 - same_second
    trial_rows = np.empty(count, rows.dtype)
    trial_peaks = np.zeros((count, peaks.shape[1]), np.float32)
    for n in range(count):
        trial_rows[n] = rows[(same_second + n) % len(rows)]
    row, trial_bank = trial_rows[count - 1], bank.copy()
    for n in range(count - 1):
        for k in range(peaks.shape[1]):
            trial_peaks[n, k] = peaks[(same_second + n) % len(rows), k]
    low, high = 0, row.summed - 1
    while low < high:
        middle, total = (low + high) // 2, earlier.copy()
        stop = row.first + middle + 1
        row.summed, row.peak, row.area = 0, 0, 0
        _add_samples(row, settings, motion, stop)
        if needs_spectrum(table, test):
            trial_peaks[count - 1] = 0
            _copy_state(states[at], 0, trial_bank, RESPONSE)
            _oscillate(row, settings, motion, row.first, stop, taps, trial_bank, trial_peaks[-1])
        _fold(total, settings, trial_rows, trial_peaks, 0, count)
        if failures(table, total[PGA], total[CAV], total[PSA:]) >> test & 1:
            high = middle
        else:
            low = middle + 1
    return int(row.start_ns + round(low * 1e9 / settings.rate_hz))
