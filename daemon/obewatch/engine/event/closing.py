"""The measures that need an event's whole record."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obewatch.core.messages import FourierIntensity, FourierSpectrum, Spectrum, rounded
from obewatch.core.settings.site import Amplification
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.evidence import Motion, aligned
from obewatch.measures.cav import cav_gs, cav_range_gs
from obewatch.measures.compiled import Floats
from obewatch.measures.fourier_intensity import fourier_intensity
from obewatch.measures.jma import jma_a0_gal
from obewatch.measures.motion import pgv_cms, strong_motion
from obewatch.measures.spectrum import (
    fourier_spectrum,
    response_spectrum,
    spectrum_intensity_cms,
    standard_frequencies,
)


def closing_measures(
    motion: Motion, limits: Limits, judged_g: Floats, gate_g: float
) -> dict[str, Any]:
    """Return fields of a `Component`. Missing samples count as zero acceleration."""
    samples, rate_hz = np.nan_to_num(motion.acceleration_g), motion.rate_hz
    standard_hz = standard_frequencies(rate_hz).round(9)
    shown = limits.frequency_hz <= max(standard_hz[-1], 10)
    judged_hz = limits.frequency_hz[shown].round(9)
    frequency_hz = np.union1d(standard_hz, judged_hz)
    if np.isnan(motion.acceleration_g).any():
        psa_g = response_spectrum(samples, rate_hz, frequency_hz)
    else:
        psa_g, standard = np.empty(len(frequency_hz)), np.searchsorted(frequency_hz, standard_hz)
        psa_g[standard] = response_spectrum(samples, rate_hz, standard_hz)
        # Use the very values that were judged, so that no plot contradicts the check beside it.
        psa_g[np.searchsorted(frequency_hz, judged_hz)] = judged_g[shown]
    fourier_hz, amplitude_cms = fourier_spectrum(samples, rate_hz)
    duration_s, rms_g = strong_motion(samples, rate_hz) or (None, None)
    return {
        "spectrum": Spectrum(frequency_hz=rounded(frequency_hz), psa_g=rounded(psa_g)),
        "fourier": FourierSpectrum(
            frequency_hz=rounded(fourier_hz), amplitude_cms=rounded(amplitude_cms)
        ),
        "pgv_cms": pgv_cms(samples, rate_hz),
        "cav_gs": cav_gs(samples, rate_hz),
        "cav_range_gs": cav_range_gs(samples, rate_hz, gate_g, start_s=motion.start_ns % NS / NS),
        "duration_s": duration_s,
        "rms_g": rms_g,
        "spectrum_intensity_cms": spectrum_intensity_cms(samples, rate_hz),
    }


def whole_a0_gal(components: Sequence[ComponentResult]) -> tuple[float | None, int]:
    """JMA a0, and the number of components that went into it."""
    rows, rate_hz = aligned([each.motion for each in components if each.motion])
    return jma_a0_gal(rows, rate_hz) if len(rows) else None, len(rows)


def spectral_intensity(
    components: Sequence[ComponentResult], soil: Amplification | None
) -> FourierIntensity | None:
    rows, rate_hz = aligned([c.motion for c in components if c.motion and not c.vertical])
    if not 1 <= len(rows) <= 2:
        return None
    found = fourier_intensity(
        list(rows), rate_hz, (soil.frequency_hz, soil.factor) if soil else None
    )
    return FourierIntensity(mmi=found.mmi, label=found.label)
