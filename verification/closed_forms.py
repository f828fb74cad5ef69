"""Signals whose measures can be worked out on paper."""

import math

import numpy as np
import obspy

import obewatch
from obewatch.core.messages import SensorResult
from obewatch.measures.jma import jma_class, jma_intensity
from verification.reference import GAL_PER_G, Floats, jma_gain, sine, times_s
from verification.report import Case, Check, Section, agreement, checked, worst_error

RATES_HZ = (100, 200)
_G = 0.1
_EXACT = 1e-5

Entry = tuple[str, float, list[Case]]
"""What is measured, the tolerance, and the cases at one rate."""


def _judged(rows_g: list[Floats], rate_hz: float) -> SensorResult:
    """Through the engine, with ten quiet seconds at each end."""
    traces = [
        obspy.Trace(np.pad(row, round(10 * rate_hz)), {"channel": code, "sampling_rate": rate_hz})
        for row, code in zip(rows_g, ("HNE", "HNN"), strict=False)
    ]
    return obewatch.analyze(obspy.Stream(traces), units="g").sensors[0]


def _sums(rate_hz: float) -> list[Entry]:
    steady = sine(_G, 1, 10, rate_hz)
    gated = np.concatenate([sine(0.024, 1, 5, rate_hz), steady, sine(0.026, 1, 5, rate_hz)])
    # At 2.5 Hz the 5 and 95 % points fall on crests, and not where the energy stands still.
    signals = steady, gated, sine(_G, 2.5, 10, rate_hz)
    plain, part, brisk = (_judged([each], rate_hz).components[0] for each in signals)
    gated_gs = 2 / math.pi * (10 * _G + 5 * 0.026)
    arias_ms = math.pi / 2 * GAL_PER_G / 100 * _G**2 / 2 * 10
    return [
        ("PGA of a sine: A", _EXACT, [("", plain.pga_g, _G)]),
        (
            "CAV of a 0.1 g sine over 10 s: 0.6366 g·s",
            1e-3,
            [("", plain.cav_std_gs, 2 / math.pi), ("", plain.cav_gs, 2 / math.pi)],
        ),
        (
            "Standardized CAV, with 5 s just under the gate and 5 s just over",
            1e-3,
            [("", part.cav_std_gs, gated_gs), ("", obewatch.cav_std_gs(gated, rate_hz), gated_gs)],
        ),
        ("Arias intensity of a sine: πA²T/4g", _EXACT, [("", plain.arias_ms, arias_ms)]),
        ("5–95 % duration of a sine: 0.9 T", _EXACT, [("", brisk.duration_s, 9)]),
        ("RMS over that duration: A/√2", _EXACT, [("", brisk.rms_g, _G / math.sqrt(2))]),
    ]


def _steady(frequency_hz: float, rate_hz: float) -> list[Entry]:
    """Motion in a circle, fading in and out slowly enough to leave no transient."""
    rows = [sine(_G, frequency_hz, 160, rate_hz, ramp_s=60, phase=p) for p in (0, math.pi / 2)]
    sensor = _judged(rows, rate_hz)
    east, where, forcing = sensor.components[0], f"{frequency_hz:g} Hz", 2 * math.pi * frequency_hz

    def gain(natural_hz: Floats, damping: float) -> Floats:
        ratio = frequency_hz / natural_hz
        stiffness: Floats = np.hypot(1 - ratio**2, 2 * damping * ratio)
        return 1 / stiffness

    average_g = _G * gain(np.geomspace(2, 10, 41), 0.05).mean()
    period_s = np.linspace(0.1, 2.5, 2401)
    velocity_cms = _G * GAL_PER_G * forcing * (period_s / math.tau) ** 2 * gain(1 / period_s, 0.2)
    live_g = sensor.rules["rg1.166"].comparisons[0].value
    resonant_g = np.array([live_g, *obewatch.psa_g(rows[0], rate_hz, frequency_hz)], float)
    return [
        ("PSA at resonance: 10 A", 0.01, [(where, resonant_g, 10 * _G)]),
        ("2–10 Hz average of a steady sine", 0.01, [(where, east.sa_avg_g, average_g)]),
        (
            "Spectrum intensity of a steady sine",
            0.01,
            [(where, east.spectrum_intensity_cms, np.trapezoid(velocity_cms, period_s) / 2.4)],
        ),
        ("PGV of a sine: A/ω", 1e-3, [(where, east.pgv_cms, _G * GAL_PER_G / forcing)]),
        (
            "JMA a0 of motion in a circle: A × the filter's gain",
            1e-3,
            [(where, sensor.jma.a0_gal, _G * GAL_PER_G * jma_gain(frequency_hz))],
        ),
    ]


def _transients(rate_hz: float) -> list[Entry]:
    step_g = obewatch.psa_g(np.full(round(60 * rate_hz), _G), rate_hz, [0.2, 0.5, 1])
    overshoot = math.exp(-math.pi * 0.05 / math.sqrt(1 - 0.05**2))
    decay = _G * np.exp(-times_s(60, rate_hz) / 4)
    width_s = 0.02
    bell = _G * np.exp(-0.5 * ((times_s(100, rate_hz) - 30) / width_s) ** 2)
    frequency_hz, amplitude_cms = obewatch.fourier_spectrum(bell, rate_hz)
    low = frequency_hz <= 10
    area_cms = _G * GAL_PER_G * width_s * math.sqrt(math.tau)
    bell_cms = area_cms * np.exp(-0.5 * (math.tau * frequency_hz[low] * width_s) ** 2)
    return [
        ("PSA of a step, 0.2–1 Hz: 1.854 A", 1e-3, [("", step_g, _G * (1 + overshoot))]),
        (
            "5–95 % duration of a decay: (τ/2) ln 19",
            1e-4,
            [("", obewatch.duration_s(decay, rate_hz), 2 * math.log(19))],
        ),
        ("Fourier spectrum of a bell, 0.2–10 Hz", 0.01, [("", amplitude_cms[low], bell_cms)]),
    ]


def _rounding() -> Check:
    """0.005 below its start, an intensity is rounded up into a class."""
    starts = (0.5, 1.5, 2.5, 3.5, 4.5, 5.0, 5.5, 6.0, 6.5)
    names = ("0", "1", "2", "3", "4", "5-", "5+", "6-", "6+", "7")
    cases = [("127.85 gal", jma_intensity(127.85) == 5.1)]
    for number, start in enumerate(starts):
        for short, name in ((0.0051, names[number]), (0.0049, names[number + 1])):
            a0_gal = 10 ** ((start - short - 0.94) / 2)
            cases.append((f"{a0_gal:.5g} gal", jma_class(jma_intensity(a0_gal)) == name))
    return agreement("JMA rounding, on both sides of each class", cases)


def section() -> Section:
    gathered: dict[tuple[str, float], list[Case]] = {}
    for rate_hz in RATES_HZ:
        steady = [entry for hz in (1, 2.5, 10) for entry in _steady(hz, rate_hz)]
        for what, tolerance, cases in [*_sums(rate_hz), *steady, *_transients(rate_hz)]:
            gathered.setdefault((what, tolerance), []).extend(
                (f"{where}, {rate_hz} sps".lstrip(", "), found, expected)
                for where, found, expected in cases
            )
    checks = [worst_error(what, cases, tolerance) for (what, tolerance), cases in gathered.items()]
    return checked(
        "Closed forms",
        "Signals of amplitude A and length T at 100 and 200 samples a second (sps). The sines, "
        "from 1 to 10 Hz, go through the engine that the daemon runs.",
        [*checks, _rounding()],
        [
            "CAV is a sum over samples, which cuts the corner at each zero crossing.",
            "The oscillators see straight lines between steps, and their peak is read at a step. "
            "At 10 Hz and 400 steps a second, these lose up to 0.2 % and 0.3 %.",
            "Spectrum intensity is integrated over 61 periods, which is coarse beside a resonance "
            "at 0.1 s.",
            "A Fourier amplitude is the RMS over a band, and the closed form is at its centre.",
        ],
    )
