"""The compiled functions that Python calls only for some faults, which the self-test lacks."""

import numpy as np

from obewatch.engine.channel import glitches, seconds
from obewatch.engine.channel.state import DETECTOR, ROW
from obewatch.engine.event import axes


def load_rare_kernels() -> None:
    """Call each once, so that none is read from disk or compiled during an earthquake."""
    samples_g = np.zeros(1, np.float32)
    glitches.swung_both_ways(np.zeros(1, DETECTOR)[0])
    glitches.count_half_cycles(samples_g, 0, 1, 1.0, 1.0, 1.0, 1)
    seconds.without_vibration_g(samples_g, np.zeros(1, ROW)[0])
    axes.growth(samples_g, 0, 1, 1.0)
