"""obewatch's oscillator bank on its own, to tell its arithmetic from the upsampling before it."""

import numpy as np
from numpy.typing import ArrayLike

from obewatch.measures.oscillators import HISTORY, collect, drive, make_bank
from verification.reference import Floats


def unrefined_psa_g(acceleration_g: ArrayLike, rate_hz: float, frequency_hz: Floats) -> Floats:
    """5 % PSA, stepped at the record's own rate."""
    bank, peaks = make_bank(frequency_hz, rate_hz), np.zeros(len(frequency_hz), np.float32)
    drive(bank, np.pad(np.asarray(acceleration_g, np.float32), (HISTORY, 0)))
    collect(bank, peaks)
    return peaks.astype(float)
