"""The baseline, and the guard that tells shaking from a sensor's faults.

Shaking swings both ways, again and again, and its velocity comes back. A spike, a step or a
power-cycle transient does neither. The guard releases each sample at once unless it is larger
than the swings before it make credible, or drives the velocity further than it has yet returned
from. Then it holds the stream until the ground vouches for it, or until it is plainly a fault.
"""

import numpy as np

from obewatch.engine.channel.state import (
    CLIPPED,
    DRIFT,
    FROZEN,
    STUCK,
    Record,
    Records,
    Samples,
)
from obewatch.measures.compiled import compiled

WARM_UP_S = 2.0
BASELINE_S = 60.0
DRIFT_S = 3600.0

# A leg is one move up or down. A peak is credible after a few large legs, or many small ones.
LARGE_LEGS, LARGE_SHARE = 6, 1 / 4
SMALL_LEGS, SMALL_SHARE = 12, 1 / 32
LEG_S = 0.08  # legs closer than this count as one: a filter rings faster than the ground
STILL_S = 0.1
LULL_S = 3.0
LOOK_BACK_S = 16.0
SUDDEN = 4.0  # times the recent peak, in one sample
BACK_SWING = 1 / 4  # of a sudden peak, on the other side of rest

VELOCITY_LEAK_S = 3.0
VELOCITY_GS = 0.05  # 49 cm/s, and under a third of the CAV limit
RETURN_S = 4.0
SUSPECT_LEANING_S, LEANING_S = 1.5, 8.0

FLAT_TOP = 3  # samples
FROZEN_S = 0.25
STUCK_S = 5.0


@compiled
def count_legs(
    ring: Samples, first: int, stop: int, rate_hz: float, size: float, hum: float, needed: int
) -> tuple[bool, int]:
    """Look back from `stop` for legs of this size, with the signal mostly in motion among them.

    Gives whether there are enough, and how many samples ago the newest was.
    """
    size, band = max(size, 2.5 * hum), max(size / 8, 1.5 * hum)
    spacing = max(LEG_S * rate_hz, 4)
    at, pause = (stop - 1) % len(ring), int(STILL_S * rate_hz)
    low = high = level = ring[at]
    legs = direction = still = level_age = leg_age = 0
    newest = stop - first
    for age in range(min(stop - first, int(LOOK_BACK_S * rate_hz))):
        x = ring[at]
        at = at - 1 if at else len(ring) - 1
        if abs(x - level) > band:
            if age - level_age > pause and abs(x - level) >= size:
                still += pause  # it was at rest right up to a jump
            level, level_age = x, age
        elif age - level_age > pause:
            still += 1
        low, high = min(low, x), max(high, x)
        rose, fell = direction <= 0 and x - low >= size, direction >= 0 and high - x >= size
        if rose or fell:
            direction, low, high = (1 if rose else -1), x, x
            if legs == 0 or age - leg_age >= spacing:
                legs, leg_age, newest = legs + 1, age, min(newest, age)
                if legs >= needed and 2 * still < age:
                    return True, newest
        elif age - leg_age > LULL_S * rate_hz:
            break
    return False, newest


@compiled
def turn(guard: Record, settings: Record, row: Record) -> None:
    """What changes once a second, from the row that has just ended."""
    seconds = guard.count / settings.rate_hz
    quiet = guard.peak <= settings.trigger_g and guard.held_from < 0
    guard.calm = max(guard.calm - 1, 0) if quiet else settings.calm_s
    if quiet and seconds > 0.5:
        guard.rested = 1
        # The noise of a quiet second: quick to fall, slow to rise.
        guard.hum = min(row.high_g - row.low_g, 1.02 * guard.hum + 1e-7, settings.trigger_g / 2)
    learning = quiet and guard.calm == 0 if guard.rested else guard.held_from < 0
    if settings.tracking and learning and guard.count:
        # Quicker after a fault, which may have a tail.
        guard.weight = min(guard.weight + seconds, WARM_UP_S if guard.wary else BASELINE_S)
        guard.baseline += guard.total / settings.rate_hz / guard.weight
        young = guard.weight < BASELINE_S
        guard.anchor += (guard.baseline - guard.anchor) * (1 if young else seconds / DRIFT_S)
    guard.total = guard.peak = 0
    guard.count = 0
    guard.wary = max(guard.wary - 1, 0)
    guard.envelope *= 0.5
    guard.credible *= 0.5
    guard.allowed *= 0.9
    guard.top += 0.05 * (guard.baseline - guard.top)
    guard.bottom += 0.05 * (guard.baseline - guard.bottom)


@compiled
def _flatness(guard: Record, settings: Record, x: float, size: float) -> int:
    """Flags for a sample that repeats the last. Smooth motion slows down before it does that."""
    guard.same += 1
    flags = STUCK if guard.same >= STUCK_S * settings.rate_hz else 0
    if guard.entry > 8 * guard.quantum:
        at_extreme = x >= guard.top or x <= guard.bottom
        if guard.same + 1 >= FLAT_TOP and at_extreme and size > settings.trigger_g:
            flags |= CLIPPED
        if guard.same >= FROZEN_S * settings.rate_hz:
            flags |= FROZEN
    return flags


@compiled
def two_sided(guard: Record) -> bool:
    """Whether the samples in doubt have swung to both sides of rest."""
    return bool(min(guard.held_high, -guard.held_low) >= BACK_SWING * guard.held_peak)


@compiled
def _doubt(guard: Record, settings: Record, raw: Samples, first: int, stop: int) -> bool:
    """Settle the doubt about a peak if the swings allow. True if they have died away instead."""
    peak, rate_hz, hum = guard.held_peak, settings.rate_hz, guard.hum
    vouched, newest = count_legs(raw, first, stop, rate_hz, peak * LARGE_SHARE, hum, LARGE_LEGS)
    if guard.sudden:
        vouched &= two_sided(guard)
    elif not vouched:
        vouched, _ = count_legs(raw, first, stop, rate_hz, peak * SMALL_SHARE, hum, SMALL_LEGS)
    if vouched:
        guard.credible = peak
        guard.held_peak = guard.held_low = guard.held_high = 0
        guard.doubted = guard.sudden = 0
        return False
    held_s = (stop - guard.held_from) / rate_hz
    return bool(held_s >= LOOK_BACK_S or min(held_s, newest / rate_hz) >= LULL_S)


@compiled
def examine(
    guards: Records,
    settings: Record,
    cursor: Record,
    rows: Records,
    checkpoints: Records,
    raw: Samples,
    motion: Samples,
) -> bool:
    """Take the baseline off new samples and release them. True if it stopped for a `repair`."""
    guard, rate_hz = guards[0], settings.rate_hz
    if guard.weight == 0:
        count = int(WARM_UP_S * rate_hz)
        if cursor.stored < count:
            return False
        low = high = raw[0]
        for n in range(count):
            guard.baseline += raw[n] / np.float64(count)
            low, high = min(low, raw[n]), max(high, raw[n])
        guard.weight, settings.began_shaking = WARM_UP_S, high - low > 2 * settings.trigger_g
        guard.anchor = guard.top = guard.bottom = guard.baseline
    leak = 1 - 1 / (VELOCITY_LEAK_S * rate_hz)
    lean_gs = 0.75 * VELOCITY_LEAK_S * settings.trigger_g
    oldest = rows[cursor.oldest_row % len(rows)].first

    while cursor.examined < cursor.stored:
        row = rows[cursor.examined_row % len(rows)]
        if cursor.examined == row.first + row.count:
            cursor.examined_row += 1
            continue
        if cursor.examined == row.first:
            checkpoints[cursor.examined_row % len(rows)] = guard
            if cursor.examined_row:
                turn(guard, settings, rows[(cursor.examined_row - 1) % len(rows)])
            else:
                guard.previous = raw[0]
            if abs(guard.baseline - guard.anchor) > settings.drift_g:
                row.flags |= DRIFT

        at = cursor.examined % len(raw)
        for n in range(cursor.examined, row.first + row.count):
            x = np.float64(raw[at])
            motion[at] = a = x - guard.baseline
            at = at + 1 if at + 1 < len(raw) else 0
            size, change = abs(a), abs(x - guard.previous)

            if change:
                guard.same, guard.entry = 0, max(change, guard.change)
                guard.quantum = min(guard.quantum, change)
                guard.top, guard.bottom = max(guard.top, x), min(guard.bottom, x)
            else:
                row.flags |= _flatness(guard, settings, x, size)
            if abs(x) >= settings.full_scale_g:
                row.flags |= CLIPPED
            guard.previous, guard.change = x, change

            if size > settings.trigger_g and size > guard.credible:
                guard.doubted, guard.held_peak = 1, max(guard.held_peak, size)
                guard.sudden |= size > SUDDEN * guard.envelope
            guard.envelope = max(guard.envelope, size)
            guard.peak = max(guard.peak, size)
            guard.total += a
            guard.count += 1

            guard.velocity = leak * guard.velocity + a / rate_hz
            speed = abs(guard.velocity)
            guard.leaning = guard.leaning + 1 if speed > lean_gs else 0
            faulty = guard.leaning > LEANING_S * rate_hz
            if guard.swing_from >= 0:
                guard.swing_peak = max(guard.swing_peak, speed)
                if speed < guard.swing_peak / 2:
                    guard.swing_from, guard.allowed = -1, 2 * guard.swing_peak
                else:
                    faulty |= n - guard.swing_from > RETURN_S * rate_hz
            elif speed > VELOCITY_GS and speed > guard.allowed:
                guard.swing_from, guard.swing_peak = n, speed

            straying = guard.swing_from >= 0 or guard.leaning > SUSPECT_LEANING_S * rate_hz
            if guard.held_from < 0 and (guard.doubted or straying):
                guard.held_from = n
            if guard.doubted:
                guard.held_low, guard.held_high = min(guard.held_low, a), max(guard.held_high, a)
                faulty |= _doubt(guard, settings, raw, oldest, n + 1)
            if faulty:
                cursor.examined = n + 1
                return True
            if not guard.doubted and not straying:
                guard.held_from, cursor.released = -1, n + 1
        cursor.examined = row.first + row.count
    return False
