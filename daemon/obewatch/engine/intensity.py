"""JMA a0 over the sliding window.

The filter's response dies away within a few seconds, so each second only the window's last few
seconds are filtered again. The squared vector sum before them is kept.
"""

import math
from collections.abc import Sequence

import numpy as np

from obewatch.engine.channel.buffer import ChannelBuffer
from obewatch.engine.channel.ring import gather
from obewatch.measures.jma import (
    RESPONSE_S,
    held_level,
    jma_filtered_gal,
    padded_size,
    slide_squares,
)

WINDOW_S = 60  # the length of the sliding window, for all live measures
_LANES = 4  # the FFT takes padded rows four at a time in vector registers, and others singly


class Intensity:
    def __init__(self) -> None:
        self.a0_gal: float | None = None
        self.end_s = self.components = 0
        self._sources: list[tuple[ChannelBuffer, int]] = []  # each with its count of backfills
        self._squares = np.zeros(0, np.float32)
        self._rate_hz = 0.0

    def update(self, all_buffers: Sequence[ChannelBuffer], end_s: int) -> None:
        """Move the window on. Components at a different rate from the first are left out."""
        rate_hz = all_buffers[0].rate_hz
        sources = [(each, each.backfills) for each in all_buffers if each.rate_hz == rate_hz]
        size, new_s = round(WINDOW_S * rate_hz), end_s - self.end_s
        if sources != self._sources or not 0 <= new_s < WINDOW_S / 2 or rate_hz % 1:
            self._squares, new_s = np.zeros(size, np.float32), WINDOW_S
        self._sources, self.end_s, self._rate_hz = sources, end_s, rate_hz

        length_s = min(new_s + 2 * RESPONSE_S, WINDOW_S)
        length = round(length_s * rate_hz)
        padded = padded_size(length, rate_hz)
        rows = np.zeros((math.ceil(len(sources) / _LANES) * _LANES, padded), np.float32)
        for number, (buffer, _) in enumerate(sources):
            gather(buffer.arrays, rows[number, :length], end_s - length_s)
        shift, fresh = round(new_s * rate_hz), min(round((new_s + RESPONSE_S) * rate_hz), size)
        filtered = jma_filtered_gal(rows, padded, rate_hz)
        slide_squares(self._squares, shift, filtered, length - fresh, length)
        self.a0_gal, self.components = held_level(self._squares, rate_hz), len(sources)

    def since(self, start_s: int) -> float | None:
        """a0 over the part of the window from this second on."""
        skipped = round(max(start_s - (self.end_s - WINDOW_S), 0) * self._rate_hz)
        return held_level(self._squares[skipped:], self._rate_hz)
