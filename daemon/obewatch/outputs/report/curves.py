"""The curves that the report draws and the event document does not hold."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from obewatch.core.units import NS
from obewatch.engine.evidence import Motion
from obewatch.measures.cav import standardized_cav_gs
from obewatch.measures.compiled import Floats
from obewatch.measures.spectrum import response_spectrum

Span = tuple[float, float]  # in seconds

GATES_G = np.linspace(0, 0.03, 61)
LOW_PASS_HZ = 10
_LOW_PASS_POLES = 8
_STRONG_ENERGY = (0.001, 0.95)


def times_s(motion: Motion, zero_ns: int) -> Floats:
    offset_s = (motion.start_ns - zero_ns) / NS
    return offset_s + np.arange(len(motion.acceleration_g), dtype=float) / motion.rate_hz


def thinned(time_s: Floats, values: ArrayLike, span: Span, steps: int) -> tuple[Floats, Floats]:
    """The least and greatest sample of each step within the span, so that no peak is lost."""
    first, stop = time_s.searchsorted(span)
    time_s, samples = time_s[first:stop], np.asarray(values)[first:stop].astype(float)
    if len(samples) <= 2 * steps:
        return time_s, samples
    width = -(-len(samples) // steps)
    rows = np.pad(samples, (0, -len(samples) % width), "edge").reshape(-1, width)
    low = np.nan_to_num(rows, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(rows, nan=-np.inf).argmax(axis=1)
    kept = np.unique(np.array([low, high]) + np.arange(len(rows)) * width)
    return time_s[kept], samples[kept]


def gaps(motion: Motion, zero_ns: int, span: Span, finest_s: float) -> list[Span]:
    """Where the span has no samples. Gaps less than `finest_s` apart count as one."""
    start_s = (motion.start_ns - zero_ns) / NS
    missing = np.pad(np.isnan(motion.acceleration_g), 1)
    found = (start_s + np.flatnonzero(np.diff(missing)).reshape(-1, 2) / motion.rate_hz).tolist()
    # An event spans whole seconds, which a record need not fill.
    end_s = start_s + len(motion.acceleration_g) / motion.rate_hz
    before = [(span[0], start_s)] if start_s - span[0] > 1 else []
    after = [(end_s, span[1])] if span[1] - end_s > 1 else []
    joined: list[Span] = []
    for begin_s, stop_s in [*before, *found, *after]:
        if joined and begin_s - joined[-1][1] < finest_s:
            begin_s = joined.pop()[0]
        joined.append((begin_s, stop_s))
    return joined


def strong_span(motions: Sequence[Motion], zero_ns: int) -> Span:
    """The time that holds nearly all of each component's energy."""
    bounds_s = []
    for motion in motions:
        energy = np.nancumsum(np.square(motion.acceleration_g, dtype=float))
        places = energy.searchsorted(energy[-1] * np.array(_STRONG_ENERGY))
        bounds_s += times_s(motion, zero_ns)[places].tolist()
    return min(bounds_s), max(bounds_s)


def cav_history_gs(motion: Motion, gate_g: float) -> Floats:
    """Standardized CAV at each sample. A second counts from the sample that passes the gate."""
    size_g = np.abs(np.nan_to_num(motion.acceleration_g), dtype=float)
    second = np.floor(times_s(motion, motion.start_ns // NS * NS) + 1e-6 / motion.rate_hz)
    first = second.searchsorted(second)  # of each sample's second
    passes = np.append(0, np.cumsum(size_g > gate_g))
    counting = passes[1:] > passes[first]
    area_gs = np.append(0, np.cumsum(size_g)) / motion.rate_hz
    running_gs = np.where(counting, area_gs[1:] - area_gs[first], 0)
    ended_gs = np.where(np.diff(second, append=np.inf) > 0, running_gs, 0)
    return np.asarray(np.cumsum(ended_gs) - ended_gs + running_gs)


def cav_by_gate_gs(motion: Motion) -> Floats:
    """Standardized CAV at each of GATES_G: Shin, Lee and Chang's first diagnostic."""
    samples_g, start_s = np.nan_to_num(motion.acceleration_g), motion.start_ns % NS / NS
    return np.array(
        [standardized_cav_gs(samples_g, motion.rate_hz, gate, start_s=start_s) for gate in GATES_G]
    )


def low_passed_psa_g(motion: Motion, frequency_hz: ArrayLike) -> Floats:
    """The spectrum after a 10 Hz low-pass, after Shin, Lee and Chang, who name no filter."""
    margin = int(2 * motion.rate_hz)  # for the filter's ringing, on both sides
    samples_g = np.pad(np.nan_to_num(motion.acceleration_g), margin)
    size = 1 << len(samples_g).bit_length()
    relative = np.fft.rfftfreq(size, 1 / motion.rate_hz) / LOW_PASS_HZ
    butterworth = (1 + relative ** (2 * _LOW_PASS_POLES)) ** -0.5
    filtered_g = np.fft.irfft(np.fft.rfft(samples_g, size) * butterworth)[: len(samples_g)]
    return response_spectrum(filtered_g, motion.rate_hz, frequency_hz)
