"""Each second's summary, and the folds over those summaries that make windows and events."""

import math

import numpy as np
from numpy.typing import NDArray

from obewatch.criteria.limits import failures, needs_spectrum
from obewatch.engine.channel import state
from obewatch.engine.channel.glitches import examine
from obewatch.engine.channel.ring import first_safe_row, read, row_from, store
from obewatch.engine.channel.state import NEVER, BufferArrays, Records, Samples, SecondRow
from obewatch.measures import oscillators
from obewatch.measures.compiled import compiled
from obewatch.measures.oscillators import CHANGE, DECAY, HISTORY, LANES, RESPONSE, Bank
from obewatch.measures.upsampling import upsample

Total = NDArray[np.float64]  # indexed by PGA, CAV, ENERGY and PSA

ABOVE_VIBRATION = 1.1  # a sample counts towards CAV if it is this many times steady vibration
_SETTLED_S = 60.0  # by this long after a restart, even a 1 Hz free vibration has died away


@compiled
def without_vibration_g(motion_g: Samples, row: SecondRow) -> float:
    """Σ|a| of the samples that are too large for the vibration alone to have made.

    On average, that is a little under the ground's own Σ|a|, whatever their relative size. The row
    is summed from its start, as its vibration may have been found after some samples were released.
    """
    sum_g = 0.0
    for a_g in read(motion_g, row.first, row.first + row.summed):
        sum_g += abs(a_g) if abs(a_g) > ABOVE_VIBRATION * row.vibration_g else 0
    return sum_g


@compiled
def _add_samples(arrays: BufferArrays, row: SecondRow, stop: int) -> None:
    settings, motion_g = arrays.settings[0], arrays.motion_g
    peak_g, sum_g, sum_g2 = row.peak_g, row.sum_g, row.sum_g2
    at = (row.first + row.summed) % len(motion_g)
    for n in range(row.summed, stop - row.first):
        size_g = abs(np.float64(motion_g[at]))
        at = at + 1 if at + 1 < len(motion_g) else 0
        if size_g > settings.trigger_g + row.vibration_peak_g >= peak_g:
            row.loud_ns = row.start_ns + round(n * 1e9 / settings.rate_hz)
        peak_g, sum_g, sum_g2 = max(peak_g, size_g), sum_g + size_g, sum_g2 + size_g * size_g
    row.peak_g, row.sum_g, row.sum_g2, row.summed = peak_g, sum_g, sum_g2, stop - row.first
    row.shaking_sum_g = without_vibration_g(motion_g, row) if row.vibration_g else sum_g


@compiled
def _oscillate(arrays: BufferArrays, row: SecondRow, stop: int, bank: Bank, psa_g: Samples) -> None:
    """Raise `psa_g` by the row's unsummed samples. The upsampler trails them by its reach."""
    factor, width = arrays.taps.shape
    start = row.first + row.summed - width - HISTORY + 1
    samples = read(arrays.motion_g, start, stop)
    # Samples from before a gap count as rest. Those before the first run are a restored history.
    for n in range(row.run_first - start if row.run_first else 0):
        samples[n] = 0
    oscillators.drive(bank, upsample(samples, arrays.taps)[HISTORY * (factor - 1) :])

    since_restart = row.first - row.run_first
    if not row.unsettled_s or since_restart > _SETTLED_S * arrays.settings[0].rate_hz:
        oscillators.collect(bank, psa_g)
        return
    # The oscillators restarted from rest, so they are off by a free vibration as large as the
    # true peak, at worst. Allowing for that keeps the spectrum a lower bound.
    reached_g = np.zeros(len(psa_g), np.float32)
    oscillators.collect(bank, reached_g)
    for n in range(len(psa_g)):
        left = math.pow(bank[n // LANES, DECAY, n % LANES], since_restart * factor / 2)
        psa_g[n] = max(psa_g[n], reached_g[n] / (1 + left))


@compiled
def _copy_state(source: Samples, source_at: int, target: Samples, target_at: int) -> None:
    """Copy RESPONSE and CHANGE between a bank and its checkpoint."""
    for block in range(len(source)):
        for kind in range(2):
            for lane in range(LANES):
                target[block, target_at + kind, lane] = source[block, source_at + kind, lane]


@compiled
def _begin_row(arrays: BufferArrays, at: int) -> None:
    """Oscillators restart after a gap, and are unsettled until an event could be complete again."""
    row, previous, settings = arrays.rows[at], arrays.rows[at - 1], arrays.settings[0]
    if row.first == 0:
        row.unsettled_s = settings.settle_s * settings.began_shaking
    elif row.first == row.run_first:
        row.unsettled_s = settings.settle_s
        arrays.bank[:, RESPONSE : CHANGE + 1] = 0
    elif previous.unsettled_s and previous.loud_ns != NEVER:
        row.unsettled_s = settings.settle_s
    else:
        row.unsettled_s = max(previous.unsettled_s - 1, 0)
    arrays.psa_g[at] = 0
    _copy_state(arrays.bank, RESPONSE, arrays.bank_checkpoints[at], 0)


@compiled
def absorb(
    arrays: BufferArrays, counts: NDArray[np.float64], gain: float, start_ns: int, step_ns: float
) -> tuple[bool, int, tuple[int, int, int, int, int]]:
    """Store, examine and sum up a Segment, in one call because each call from Python is costly.

    Returns whether a repair is needed, the oldest second that will outlast the next segment, and
    the fields of a Progress.
    """
    cursor, rate_hz, rows = arrays.cursor[0], arrays.settings[0].rate_hz, arrays.rows
    if len(counts):
        store(arrays, counts, gain, start_ns, step_ns)
    needs_repair = examine(arrays)

    from_s, until_ns, flags, loud_ns, last_loud_s = NEVER, -NEVER, 0, NEVER, -NEVER
    while cursor.summed < cursor.released:
        at = cursor.summed_row % len(rows)
        row = rows[at]
        if row.summed == row.count:
            cursor.summed_row += 1
            continue
        if row.summed == 0:
            _begin_row(arrays, at)
        cursor.summed = min(cursor.released, row.first + row.count)
        _oscillate(arrays, row, cursor.summed, arrays.bank, arrays.psa_g[at])
        _add_samples(arrays, row, cursor.summed)

        from_s, flags = min(from_s, row.second), flags | row.flags
        until_ns = row.end_ns - round((row.count - row.summed) * 1e9 / rate_hz)
        if row.loud_ns != NEVER:
            loud_ns, last_loud_s = min(loud_ns, row.loud_ns), row.second
    safe = first_safe_row(arrays)
    keeps_from_s = rows[safe % len(rows)].second + 1 if safe else -NEVER
    return needs_repair, keeps_from_s, (from_s, until_ns, flags, loud_ns, last_loud_s)


@compiled
def _add_rows(
    total: Total, settings: Records, rows: Records, psa_g: Samples, first: int, stop: int
) -> None:
    rate_hz, gate_g, total_psa_g = settings[0].rate_hz, settings[0].gate_g, total[state.PSA :]
    second, peak_g, sum_g = NEVER, 0.0, 0.0
    at = first % len(rows)
    for _ in range(first, stop):
        row, reached_g = rows[at], psa_g[at]
        at = at + 1 if at + 1 < len(rows) else 0
        if row.summed == 0:
            break
        if row.second != second:
            total[state.CAV] += sum_g / rate_hz if peak_g > gate_g else 0
            second, peak_g, sum_g = row.second, 0.0, 0.0
        peak_g, sum_g = max(peak_g, row.peak_g - row.vibration_peak_g), sum_g + row.shaking_sum_g
        total[state.PGA] = max(total[state.PGA], row.peak_g)
        total[state.ENERGY] += row.sum_g2 / rate_hz
        for n in range(len(total_psa_g)):
            total_psa_g[n] = reached_g[n] if reached_g[n] > total_psa_g[n] else total_psa_g[n]
    total[state.CAV] += sum_g / rate_hz if peak_g > gate_g else 0


@compiled
def _failures(table: Total, total: Total) -> int:
    return failures(table, total[state.PGA], total[state.CAV], total[state.PSA :])


@compiled
def fold(arrays: BufferArrays, table: Total, total: Total, start_s: int, stop_s: int) -> int:
    """Add these seconds to `total`. Returns a bit for each test in `table` that it then fails."""
    first, stop = row_from(arrays, start_s), row_from(arrays, stop_s)
    _add_rows(total, arrays.settings, arrays.rows, arrays.psa_g, first, stop)
    return _failures(table, total)


@compiled
def first_failure(
    arrays: BufferArrays, table: Total, test: int, before: Total, start_s: int, stop_s: int
) -> int:
    """The time of the sample with which these seconds, added to `before`, fail the test."""
    settings, rows, psa_g = arrays.settings, arrays.rows, arrays.psa_g
    # Totals only grow, so bisection finds the row.
    first = row_from(arrays, start_s)
    low, high = first, row_from(arrays, stop_s) - 1
    while low < high:
        middle, total = (low + high) // 2, before.copy()
        _add_rows(total, settings, rows, psa_g, first, middle + 1)
        low, high = (low, middle) if _failures(table, total) >> test & 1 else (middle + 1, high)

    # The CAV gate applies to a whole second, so the trials use copies of all that second's rows.
    at = low % len(rows)
    second_first, earlier = max(first, row_from(arrays, rows[at].second)), before.copy()
    _add_rows(earlier, settings, rows, psa_g, first, second_first)
    copied = np.arange(second_first, low + 1) % len(rows)
    trial_rows, trial_psa_g, trial_bank = rows[copied], psa_g[copied], arrays.bank.copy()
    row, trial_psa_g[-1] = trial_rows[-1], 0

    # Bisect again for the sample, summing the row up afresh as far as each trial.
    low, high = 0, row.summed - 1
    while low < high:
        middle, total = (low + high) // 2, earlier.copy()
        row.summed, row.peak_g, row.sum_g = 0, 0, 0
        if needs_spectrum(table, test):
            trial_psa_g[-1] = 0
            _copy_state(arrays.bank_checkpoints[at], 0, trial_bank, RESPONSE)
            _oscillate(arrays, row, row.first + middle + 1, trial_bank, trial_psa_g[-1])
        _add_samples(arrays, row, row.first + middle + 1)
        _add_rows(total, settings, trial_rows, trial_psa_g, 0, len(copied))
        low, high = (low, middle) if _failures(table, total) >> test & 1 else (middle + 1, high)
    return int(row.start_ns + round(low * 1e9 / settings[0].rate_hz))
