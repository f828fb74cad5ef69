"""The records that compiled code and Python share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from obewatch.core.messages import Fault

Record = Any  # one element of a structured array, whose fields compiled code reads as attributes
Records = NDArray[Any]
Samples = NDArray[np.float32]

NEVER = 2**62

# Flags of a row, and one more for progress that went back over old rows.
CLIPPED, FROZEN, STUCK, SPIKE, STEP, DRIFT, REWOUND = (1 << bit for bit in range(7))
FAULTS: dict[int, Fault] = {
    CLIPPED: "clipped",
    STUCK: "stuck",
    SPIKE: "spike",
    STEP: "step",
    DRIFT: "drift",
}


def _record(integers: str, reals: str = "") -> np.dtype[np.void]:
    return np.dtype([(n, "i8") for n in integers.split()] + [(n, "f8") for n in reals.split()])


SETTINGS = _record(
    "tracking began_shaking settle_s",  # tracking: whether the baseline follows quiet data
    "rate_hz trigger_g gate_g full_scale_g drift_g calm_s",
)

# Samples and rows are numbered from the first ever stored; the rings hold the newest of them.
# A sample is stored, then examined by the guard, then released by it, then summed up.
CURSOR = _record(
    """
    stored examined released summed
    rows examined_row summed_row oldest_row
    """
)

# A row is the unbroken samples of one UTC second. Without gaps, there is one to a second.
ROW = _record(
    """
    second start_ns end_ns
    first count summed run_first
    flags loud_ns unsettled_s
    """,
    "low_g high_g peak area energy",
)

GUARD = _record(
    """
    rested calm wary count
    held_from doubted sudden swing_from leaning
    same
    """,
    """
    baseline weight anchor total peak hum
    envelope credible held_peak held_low held_high velocity allowed swing_peak
    previous change entry quantum top bottom
    """,
)

# A total is these sums over some seconds, followed by each oscillator's peak.
PGA, CAV, ENERGY, PSA = range(4)
