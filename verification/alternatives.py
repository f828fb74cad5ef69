"""Other defensible readings of the rules. Each gives some measures our way and the other way."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

import obewatch
from obewatch.core.settings.obe import ObeSettings
from obewatch.criteria.design import AVERAGE_HZ
from obewatch.criteria.rules import RG1166_SPECTRUM
from obewatch.measures.spectrum import MIN_STEP_RATE_HZ
from obewatch.measures.upsampling import factor_for
from verification import reference
from verification.kernels import unrefined_psa_g
from verification.records import TRIGGER_G, Sensor, Trace
from verification.reference import GAL_PER_G, Floats

CAV, RATIO = "CAV", "Spectrum ratio"
_AVERAGE, _PSA = "2–10 Hz average", "PSA"


class Change(NamedTuple):
    measure: str
    ours: ArrayLike | None
    other: ArrayLike | None


Changes = Iterator[Change]
Alternative = Callable[[Sensor], Iterator[tuple[str, Change]]]
"""Gives each change with the id of its component or sensor."""


def each(changes: Callable[[Trace], Changes]) -> Alternative:
    return lambda sensor: ((t.result.id, change) for t in sensor.traces for change in changes(t))


def _cav_gs(trace: Trace, samples_g: Floats) -> float:
    return obewatch.cav_std_gs(samples_g, trace.rate_hz, start_s=trace.start_s)


def _psa_g(trace: Trace, samples_g: Floats) -> Floats:
    return obewatch.psa_g(samples_g, trace.rate_hz, trace.limits.frequency_hz)


def _ratio(trace: Trace, psa_g: Floats) -> float:
    return float((psa_g / trace.limits.by_test[RG1166_SPECTRUM]).max())


@cache
def _ours_g(trace: Trace) -> Floats:
    return _psa_g(trace, trace.motion_g)


def _strong_g(trace: Trace) -> Floats:
    """Up to 10 s after the last strong sample, which spares the slow references the coda."""
    size = np.abs(trace.motion_g)
    last = np.flatnonzero(size > size.max() / 10)[-1]
    return trace.motion_g[: last + round(10 * trace.rate_hz)]


def _against_live(trace: Trace, psa_g: Floats) -> Changes:
    yield Change(RATIO, trace.result.spectrum_ratio, _ratio(trace, psa_g))
    yield Change(_AVERAGE, trace.result.sa_avg_g, psa_g @ trace.limits.average_weights)


def _other_samples(trace: Trace, samples_g: Floats) -> Changes:
    yield Change("PGA", trace.result.pga_g, obewatch.pga_g(samples_g))
    yield Change(CAV, trace.result.cav_std_gs, _cav_gs(trace, samples_g))
    yield Change(RATIO, _ratio(trace, _ours_g(trace)), _ratio(trace, _psa_g(trace, samples_g)))


def windows_from_the_start(trace: Trace) -> Changes:
    yield Change(CAV, trace.result.cav_std_gs, obewatch.cav_std_gs(trace.motion_g, trace.rate_hz))


def least_cav(trace: Trace) -> Changes:
    yield Change(CAV, trace.result.cav_std_gs, min(trace.result.cav_range_gs or ()))


def greatest_cav(trace: Trace) -> Changes:
    yield Change(CAV, trace.result.cav_std_gs, max(trace.result.cav_range_gs or ()))


def between_samples(trace: Trace) -> Changes:
    fine_g, rate_hz = reference.upsampled(trace.motion_g, 8), 8 * trace.rate_hz
    start_s = trace.start_s - reference.MARGIN / trace.rate_hz
    yield Change("PGA", trace.result.pga_g, obewatch.pga_g(fine_g))
    yield Change("PGV", trace.result.pgv_cms, obewatch.pgv_cms(fine_g, rate_hz))
    yield Change(
        CAV, trace.result.cav_std_gs, obewatch.cav_std_gs(fine_g, rate_hz, start_s=start_s)
    )


def dense_grid(trace: Trace) -> Changes:
    grid_hz, limit_g = trace.limits.frequency_hz, trace.limits.by_test[RG1166_SPECTRUM]
    dense_hz = np.union1d(np.geomspace(1, 10, 1000), grid_hz)
    dense_limit_g = np.exp(np.interp(np.log(dense_hz), np.log(grid_hz), np.log(limit_g)))
    psa_g = obewatch.psa_g(trace.motion_g, trace.rate_hz, dense_hz)
    yield Change(RATIO, _ratio(trace, _ours_g(trace)), (psa_g / dense_limit_g).max())


def linear_average(trace: Trace) -> Changes:
    ours_g, other_g = (
        obewatch.psa_g(trace.motion_g, trace.rate_hz, frequency_hz).mean()
        for frequency_hz in (AVERAGE_HZ, np.linspace(2, 10, 41))
    )
    yield Change(_AVERAGE, ours_g, other_g)


def upper_floor_at_2_hz(trace: Trace) -> Changes:
    limits, psa_g = trace.limits, _ours_g(trace)
    floor_g = np.where(
        limits.frequency_hz == 2, ObeSettings(design_pga_g=0.1).rg1166.psa_floor_g, 0
    )
    yield Change(
        RATIO,
        _ratio(trace, psa_g),
        (psa_g / np.maximum(limits.by_test[RG1166_SPECTRUM], floor_g)).max(),
    )


def absolute_acceleration(trace: Trace) -> Changes:
    fine_g, rate_hz, grid_hz = *_at_step_rate(trace), trace.limits.frequency_hz
    ours_g, other_g = (
        reference.peak_responses(fine_g, rate_hz, grid_hz, output=output)
        for output in ("pseudo", "absolute")
    )
    yield Change(RATIO, _ratio(trace, ours_g), _ratio(trace, other_g))


def _at_step_rate(trace: Trace) -> tuple[Floats, float]:
    factor = factor_for(trace.rate_hz, MIN_STEP_RATE_HZ)
    return reference.upsampled(_strong_g(trace), factor), factor * trace.rate_hz


def no_upsampling(trace: Trace) -> Changes:
    psa_g = unrefined_psa_g(trace.motion_g, trace.rate_hz, trace.limits.frequency_hz)
    yield from _against_live(trace, psa_g)


def ideal_upsampling(trace: Trace) -> Changes:
    fine_g = reference.upsampled(trace.motion_g, 8)
    psa_g = unrefined_psa_g(fine_g, 8 * trace.rate_hz, trace.limits.frequency_hz)
    yield from _against_live(trace, psa_g)


def double_precision(trace: Trace) -> Changes:
    fine_g, rate_hz, grid_hz = *_at_step_rate(trace), trace.limits.frequency_hz
    exact_g = reference.peak_responses(fine_g, rate_hz, grid_hz)
    yield Change(_PSA, unrefined_psa_g(fine_g, rate_hz, grid_hz), exact_g)


def tracked_baseline(trace: Trace) -> Changes:
    return _other_samples(trace, trace.tracked_g)


def mean_baseline(trace: Trace) -> Changes:
    return _other_samples(trace, trace.raw_g - trace.raw_g.mean())


def causal_high_pass(trace: Trace) -> Changes:
    sections = signal.butter(4, 0.1, "highpass", fs=trace.rate_hz, output="sos")
    return _other_samples(trace, signal.sosfilt(sections, trace.motion_g))


def zero_phase_high_pass(trace: Trace) -> Changes:
    sections = signal.butter(2, 0.1, "highpass", fs=trace.rate_hz, output="sos")
    return _other_samples(trace, signal.sosfiltfilt(sections, trace.motion_g))


def with_glitches(trace: Trace) -> Changes:
    return _other_samples(trace, trace.raw_g - trace.raw_g[: round(5 * trace.rate_hz)].mean())


def pgv_filtered(corner_hz: float | None) -> Alternative:
    def changes(trace: Trace) -> Changes:
        other_cms = reference.pgv_cms(trace.motion_g, trace.rate_hz, corner_hz)
        yield Change("PGV", trace.result.pgv_cms, other_cms)

    return each(changes)


def pseudo_velocity(trace: Trace) -> Changes:
    period_s = np.linspace(0.1, 2.5, 61)
    psa_g = obewatch.psa_g(trace.motion_g, trace.rate_hz, 1 / period_s, damping=0.2)
    other_cms = np.trapezoid(psa_g * period_s / (2 * np.pi), period_s) / 2.4 * GAL_PER_G
    yield Change("Spectrum intensity", trace.result.spectrum_intensity_cms, other_cms)


def main_shock(sensor: Sensor) -> Iterator[tuple[str, Change]]:
    """From 30 s before the trigger until 30 s of quiet, around the strongest shaking."""
    size, margin = np.abs(sensor.rows_g).max(axis=0), round(30 * sensor.traces[0].rate_hz)
    loud = np.flatnonzero(size > TRIGGER_G)
    events = np.split(loud, np.flatnonzero(np.diff(loud) > margin) + 1)
    event = max(events, key=lambda samples: size[samples].max())
    for trace in sensor.traces:
        kept_g, ours, span = trace.motion_g.copy(), trace.result, np.arange(len(trace.motion_g))
        kept_g[(span < event[0] - margin) | (span > event[-1] + margin)] = 0
        yield ours.id, Change(CAV, ours.cav_std_gs, _cav_gs(trace, kept_g))
        yield ours.id, Change("Plain CAV", ours.cav_gs, obewatch.cav_gs(kept_g, trace.rate_hz))
        duration_s = obewatch.duration_s(kept_g, trace.rate_hz)
        yield ours.id, Change("Duration", ours.duration_s, duration_s)


def turned(sensor: Sensor) -> Iterator[tuple[str, Change]]:
    """The horizontals' worst, as installed and as if turned by 45°."""
    level = [n for n, trace in enumerate(sensor.traces) if not trace.result.vertical]
    first = min(sensor.traces, key=lambda trace: trace.start_ns)
    trace, installed_g = sensor.traces[level[0]], sensor.rows_g[level]
    both = installed_g, np.array([[1, 1], [1, -1]]) @ installed_g / np.sqrt(2)
    cavs_gs = [max(_cav_gs(first, row) for row in rows) for rows in both]
    ratios = [max(_ratio(trace, _psa_g(trace, row)) for row in rows) for rows in both]
    for n in level:
        yield sensor.traces[n].result.id, Change(CAV, *cavs_gs)
        yield sensor.traces[n].result.id, Change(RATIO, *ratios)


def jma_padded(padding_s: float) -> Alternative:
    def changes(sensor: Sensor) -> Iterator[tuple[str, Change]]:
        a0_gal = reference.jma_a0_gal(sensor.rows_g, sensor.traces[0].rate_hz, padding_s)
        yield sensor.result.id, Change("JMA a0", sensor.result.jma.a0_gal, a0_gal)

    return changes


def jma_sliding(sensor: Sensor) -> Iterator[tuple[str, Change]]:
    """The greatest of the 60 s windows that end on each second of the minute after the peak."""
    second, peak = round(sensor.traces[0].rate_hz), int(np.abs(sensor.rows_g).max(axis=0).argmax())
    ends = range(peak + 1, peak + 60 * second, second)
    windows = (sensor.rows_g[:, max(0, end - 60 * second) : end] for end in ends)
    a0_gal = max(obewatch.jma(window, second).a0_gal or 0 for window in windows)
    yield sensor.result.id, Change("JMA a0", sensor.result.jma.a0_gal, a0_gal)
