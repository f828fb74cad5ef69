"""What an event's verdict rests on, gathered for its closing measures and its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from obewatch.core.calibration import Calibration
from obewatch.core.messages import EventDocument, SelfTest
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.channel.ring import ALLOWANCE_NS


@dataclass(frozen=True)
class Motion:
    """One component as the engine judged it: baseline removed, NaN where samples are missing."""

    start_ns: int
    rate_hz: float
    acceleration_g: NDArray[np.float32]

    def sample_seconds(self) -> NDArray[np.int64]:
        """The UTC second that each sample falls in."""
        offsets_ns = np.arange(len(self.acceleration_g)) * (NS / self.rate_hz)
        return (self.start_ns + ALLOWANCE_NS + offsets_ns.astype(np.int64)) // NS


@dataclass(frozen=True)
class Evidence:
    document: EventDocument
    motions: Mapping[str, Motion]  # by channel; one without samples is absent
    config: Config
    calibration: Calibration
    files: Sequence[tuple[str, str]] = ()  # each input's name and SHA-256
    self_test: SelfTest | None = None
    recorded: Mapping[str, Motion] = field(default_factory=dict)  # where it differs from `motions`


def aligned(motions: Sequence[Motion]) -> tuple[NDArray[np.float32], float]:
    """One row for each motion at the commonest rate, on one time grid, with zeros for gaps."""
    if not motions:
        return np.zeros((0, 0), np.float32), 0.0
    rate_hz = mode(motion.rate_hz for motion in motions)
    alike = [motion for motion in motions if motion.rate_hz == rate_hz]
    start_ns = min(motion.start_ns for motion in alike)
    offsets = [round((motion.start_ns - start_ns) * rate_hz / NS) for motion in alike]
    ends = [at + len(motion.acceleration_g) for at, motion in zip(offsets, alike, strict=True)]
    rows = np.zeros((len(alike), max(ends)), np.float32)
    for row, at, end, motion in zip(rows, offsets, ends, alike, strict=True):
        row[at:end] = motion.acceleration_g
    rows[np.isnan(rows)] = 0
    return rows, rate_hz
