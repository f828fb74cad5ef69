"""ObsPy traces as components."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from obewatch.core.packet import Packet
from obewatch.errors import InputError
from obewatch.inputs.files.component import RecordedComponent
from obewatch.inputs.files.formats.seed import seed_component


def component_of(trace: Any, path: Path | None) -> RecordedComponent:
    """The trace's samples and codes. Masked samples become NaN, which is a gap."""
    stats, samples = trace.stats, trace.data
    codes = [stats.network, stats.station, stats.location, stats.channel]
    channel = ".".join(code.replace(".", "") for code in codes)
    rate_hz = float(stats.sampling_rate)
    if samples.dtype.kind not in "iuf" or not len(samples) or not 0 < rate_hz < math.inf:
        raise InputError(f"{path or channel}: it holds no samples at a known rate; leave it out")
    if not -(2**62) < stats.starttime.ns < 2**62:
        raise InputError(f"{path or channel}: its start time is impossible; correct it")
    if np.ma.is_masked(samples):
        counts = samples.astype(np.float64).filled(np.nan)
    else:
        counts = np.array(samples, samples.dtype.newbyteorder("="))
    return seed_component(path, channel, [Packet("", stats.starttime.ns, rate_hz, counts)])
