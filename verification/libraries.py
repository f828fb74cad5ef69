"""eqsig, pyrotd, SciPy and ObsPy, run on the same samples as obewatch."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from importlib import metadata
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import obspy
from scipy import signal

import obewatch
from verification.kernels import unrefined_psa_g
from verification.records import TELLING_CAV_GS, Sensor, Trace
from verification.reference import GAL_PER_G, Floats, pgv_cms, upsampled
from verification.report import Case, Section, checked, worst_error

_EXCERPT_S = 40
_REST_S = 20
_EQSIG_MS2_PER_G = 9.81

_TOLERANCES = {
    "PSA, 1–10 Hz: pyrotd": 0.01,
    "PSA, 1–10 Hz: pyrotd at its defaults": None,
    "PSA, 1–10 Hz: eqsig": None,
    "PSA, 1–10 Hz: eqsig, and ours not upsampled": 1e-3,
    "Spectrum intensity: pyrotd's velocity spectrum": 0.01,
    "Spectrum intensity: eqsig's velocity spectrum": None,
    "Standardized CAV: eqsig": 0.02,
    "Plain CAV: eqsig": 1e-3,
    "Arias intensity: eqsig": 1e-3,
    "5–95 % duration: eqsig": 0.01,
    "Fourier spectrum: eqsig's, in our bands": 1e-3,
    "PGV: SciPy's Butterworth gain, integrated in time": 0.01,
    "PGV: ObsPy's filter and integral": None,
}


def import_pyrotd() -> Any:
    """pyrotd asks pkg_resources for its version, and setuptools no longer has that module."""
    stand_in = SimpleNamespace(get_distribution=metadata.distribution)
    with mock.patch.dict(sys.modules, pkg_resources=stand_in):
        pyrotd: Any = importlib.import_module("pyrotd")
    pyrotd.processes = 1  # or it starts a pool of processes for each record
    return pyrotd


def _excerpt(trace: Trace) -> Floats:
    """The strongest part, faded at its ends. eqsig is too slow for whole records."""
    count = round(_EXCERPT_S * trace.rate_hz)
    energy = np.cumsum(trace.motion_g**2)
    first = int(np.argmax(energy[count:] - energy[:-count]))
    first = max(0, min(first, int(np.abs(trace.motion_g).argmax()) - count // 8))
    faded = trace.motion_g[first : first + count] * signal.windows.tukey(count, 0.05)
    return np.pad(faded, (0, round(_REST_S * trace.rate_hz)))


def _obspy_pgv_cms(samples_g: Floats, rate_hz: float) -> float:
    """Upsampled first, because the trapezoid rule loses high frequencies."""
    fine = upsampled(np.pad(samples_g, round(60 * rate_hz)), 4)
    trace = obspy.Trace(fine, {"sampling_rate": 4 * rate_hz})
    trace.filter("highpass", freq=0.05, corners=4, zerophase=True).integrate()
    return float(np.abs(trace.data).max() * GAL_PER_G)


def _pairs(trace: Trace, eqsig: Any, pyrotd: Any) -> Iterator[tuple[Any, Any] | None]:
    """Ours and theirs, in the order of _TOLERANCES."""
    samples, rate_hz, step_s = _excerpt(trace), trace.rate_hz, 1 / trace.rate_hz
    grid_hz = trace.limits.frequency_hz
    psa_g = obewatch.psa_g(samples, rate_hz, grid_hz)
    yield psa_g, pyrotd.calc_spec_accels(step_s, samples, grid_hz, max_freq_ratio=40).spec_accel
    yield psa_g, pyrotd.calc_spec_accels(step_s, samples, grid_hz).spec_accel
    _, _, theirs_g = eqsig.sdof.pseudo_response_spectra(samples, step_s, 1 / grid_hz, 0.05)
    yield psa_g, theirs_g
    yield unrefined_psa_g(samples, rate_hz, grid_hz), theirs_g

    period_s = np.linspace(0.1, 2.5, 61)
    intensity_cms = obewatch.spectrum_intensity_cms(samples, rate_hz)
    fine = pyrotd.calc_spec_accels(step_s / 4, upsampled(samples, 4), 1 / period_s, 0.2, 5, "sv")
    _, coarse_gs, _ = eqsig.sdof.true_response_spectra(samples, step_s, period_s, 0.2)
    for velocity_gs in (fine.spec_accel, coarse_gs):
        yield intensity_cms, np.trapezoid(velocity_gs, period_s) / 2.4 * GAL_PER_G

    theirs = eqsig.AccSignal(samples * _EQSIG_MS2_PER_G, step_s)
    cav_gs = obewatch.cav_std_gs(samples, rate_hz)
    yield (cav_gs, eqsig.im.calc_cav_dp(theirs)[-1]) if cav_gs >= TELLING_CAV_GS else None
    yield obewatch.cav_gs(samples, rate_hz), eqsig.im.calc_cav(theirs)[-1] / _EQSIG_MS2_PER_G
    yield obewatch.arias_ms(samples, rate_hz), eqsig.im.calc_arias_intensity(theirs)[-1]
    yield obewatch.duration_s(samples, rate_hz), eqsig.im.calc_sig_dur_vals(samples, step_s)

    centres_hz, amplitude_cms = obewatch.fourier_spectrum(samples, rate_hz)
    power = (np.abs(theirs.fa_spectrum[1:]) * GAL_PER_G / _EQSIG_MS2_PER_G) ** 2
    bands = np.rint(20 * np.log10(theirs.fa_freqs[1:] / centres_hz[0]))
    yield amplitude_cms, [np.sqrt(power[bands == n].mean()) for n in range(len(centres_hz))]
    yield obewatch.pgv_cms(samples, rate_hz), pgv_cms(samples, rate_hz, 0.05)
    yield obewatch.pgv_cms(samples, rate_hz), _obspy_pgv_cms(samples, rate_hz)


def section(sensors: Sequence[Sensor]) -> Section:
    eqsig, pyrotd = importlib.import_module("eqsig"), import_pyrotd()
    traces = [trace for sensor in sensors if sensor.triggered for trace in sensor.traces]
    cases: dict[str, list[Case]] = {what: [] for what in _TOLERANCES}
    for trace in traces:
        for what, pair in zip(cases, _pairs(trace, eqsig, pyrotd), strict=True):
            cases[what] += [(trace.result.id, *pair)] if pair else []
    versions = ", ".join(
        f"{n} {metadata.version(n)}" for n in ("eqsig", "pyrotd", "SciPy", "ObsPy")
    )
    return checked(
        "Other libraries",
        f"{versions} and obewatch get the same samples: the strongest {_EXCERPT_S} s of each of "
        f"the {len(traces)} components whose sensor triggered. Standardized CAV is compared from "
        f"{TELLING_CAV_GS} g·s up.",
        [worst_error(what, cases[what], tolerance) for what, tolerance in _TOLERANCES.items()],
        [
            "pyrotd solves the oscillator in the frequency domain, so it shares no method with "
            "us. With `max_freq_ratio=40` it reads the peak finely. At its default of 5 it looks "
            "ten times a cycle, and misses peaks between.",
            "eqsig steps at the record's own rate. Without upsampling we agree with it, so that "
            "is the whole difference in PSA. Its velocity spectrum loses high frequencies in the "
            "same way.",
            "eqsig's standardized CAV leaves out the last interval of each second, about 1 % of "
            "it at 100 sps, and looks at the next second's first sample for the gate.",
            "eqsig takes g as 9.81, which moves Arias intensity by 0.03 %. It cuts a duration "
            "to whole samples.",
            "ObsPy runs its four-pole filter forwards and back, so its gain is the square of "
            "ours. That shows where the velocity has periods near 20 s. We also read the peak "
            "only at the recorded samples: see the conventions.",
        ],
    )
