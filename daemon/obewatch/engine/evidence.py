"""What an event's verdict rests on, gathered for its closing measures and its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obewatch.config.site import Config
from obewatch.messages import EventDocument, SelfTest
from obewatch.records.calibration import Calibration


@dataclass(frozen=True)
class Motion:
    """One component as the engine judged it: baseline removed, NaN where samples are missing."""

    start_ns: int
    rate_hz: float
    acceleration_g: NDArray[np.float32]


@dataclass(frozen=True)
class Evidence:
    document: EventDocument
    motions: Mapping[str, Motion]  # by channel; one without samples is absent
    config: Config
    calibration: Calibration
    files: Sequence[tuple[str, str]] = ()  # each input's name and SHA-256
    self_test: SelfTest | None = None
