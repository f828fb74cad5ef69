"""A channel's background: how far it moves in a typical second, whatever the cause."""

import numpy as np

from obewatch.engine.channel.state import BufferArrays
from obewatch.measures.compiled import Floats, compiled

RECENT_S = 30  # a passing truck or a small earthquake fills less than half of this


def background_g(samples_g: Floats, rate_hz: float) -> float | None:
    """The median over whole seconds of half their range. None for less than a second of samples.

    >>> time_s = np.arange(1000) / 200
    >>> round(background_g(1 + 0.02 * np.sin(2 * np.pi * 50 * time_s), 200), 4)
    0.02
    """
    count = max(round(rate_hz), 1)
    seconds_g = np.reshape(samples_g[: len(samples_g) // count * count], (-1, count))
    ranges_g = np.ptp(seconds_g[np.isfinite(seconds_g).all(axis=1)], axis=1)
    return float(np.median(ranges_g) / 2) if len(ranges_g) else None


@compiled
def recent_background_g(arrays: BufferArrays) -> float:
    """The same figure for a buffer's newest seconds."""
    cursor, rows = arrays.cursor[0], arrays.rows
    ranges_g = np.zeros(max(min(cursor.rows - cursor.oldest_row, RECENT_S), 1))
    for age in range(len(ranges_g)):
        row = rows[(cursor.rows - 1 - age) % len(rows)]
        ranges_g[age] = row.high_g - row.low_g
    # The median is found by counting, since a sort takes seconds to compile.
    for range_g in ranges_g:
        below = above = 0
        for other_g in ranges_g:
            below, above = below + (other_g < range_g), above + (other_g > range_g)
        if 2 * max(below, above) <= len(ranges_g):
            break
    return float(range_g / 2)
