"""What a buffer still knows of the seconds whose memory it has given back.

A few samples of each are enough to tell records that are sent again from a clock that is set back.
"""

import numpy as np
from numpy.typing import NDArray

from obewatch.engine.channel.segment import Segment
from obewatch.engine.channel.state import Records, Samples

KEPT_SAMPLES = 10  # of each row, evenly spaced
_TIMES = ["start_ns", "end_ns", "count"]
_ROW = np.dtype([*((name, "i8") for name in _TIMES), ("raw_g", "f4", KEPT_SAMPLES)])


class ForgottenRows:
    def __init__(self, most: int) -> None:
        self._most, self._rows = most, np.zeros(0, _ROW)

    def add(self, rows: Records, raw_g: Samples) -> None:
        """`raw_g` is the ring that still holds the samples of these rows."""
        added = np.empty(len(rows), _ROW)
        for name in _TIMES:
            added[name] = rows[name]
        added["raw_g"] = raw_g[(rows["first"][:, None] + _kept(rows["count"])) % len(raw_g)]
        self._rows = np.concatenate([self._rows, added])[-self._most :]

    def overlapping(self, start_ns: int, end_ns: int) -> Records:
        return self._rows[(self._rows["start_ns"] < end_ns) & (self._rows["end_ns"] > start_ns)]

    def compare(self, segment: Segment) -> tuple[NDArray[np.bool_], bool]:
        """Which of the segment's samples are new, and whether any of the others differs."""
        count = len(segment.counts)
        new, differs = np.ones(count, bool), False
        for row in self.overlapping(segment.start_ns, segment.end_ns):
            offset = round((int(row["start_ns"]) - segment.start_ns) / segment.step_ns)
            new[max(offset, 0) : max(offset + int(row["count"]), 0)] = False
            at = offset + _kept(row["count"])
            shared = (at >= 0) & (at < count)
            theirs = (segment.counts[at[shared]] * segment.g_per_count).astype(np.float32)
            differs |= not np.array_equal(theirs, row["raw_g"][shared])
        return new, differs


def _kept(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The places of the kept samples within rows of these lengths."""
    return np.multiply.outer(counts, np.arange(KEPT_SAMPLES)) // KEPT_SAMPLES
