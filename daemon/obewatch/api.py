"""The public library, which checks its input. Import these names from `obewatch` itself.

Each measure is named after its field in the event document. It takes acceleration in g with the
baseline already removed, and leaves its input as it was.
"""

import math
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from obewatch.core.messages import EventDocument as EventDocument
from obewatch.core.messages import Jma as Jma
from obewatch.core.notes import condensed
from obewatch.core.settings.site import Config
from obewatch.engine import analysis
from obewatch.engine.event.document import describe_jma
from obewatch.errors import InputError
from obewatch.inputs.files.scaling import MAX_PLAUSIBLE_G
from obewatch.inputs.files.streams import recording_from_obspy
from obewatch.inputs.inventory import site_calibration
from obewatch.inputs.site_file.loader import load_config
from obewatch.inputs.site_file.mistakes import explain
from obewatch.measures import cav, motion, spectrum
from obewatch.measures.jma import jma_a0_gal

_RATE_HZ = (10, 10_000)
_FREQUENCY_HZ = (0.01, 100)


def analyze(
    stream: Any,
    inventory: Any = None,
    *,
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    units: str | None = None,
    vertical: str | None = None,
) -> EventDocument:
    """Judge a whole recording as one event, as `obewatch analyze` does.

    Args:
        stream: An ObsPy Stream or Trace, unfiltered. Gaps and masked samples count as missing.
        inventory: The ObsPy Inventory that turns its counts into acceleration.
        config: A site file's path, or its sections as a dict. It gives the rule, the limits and
            the sensors' roles and calibration. Without it, every accelerometer is
            free-field, against RG 1.60 at 0.1 g.
        units: Without an inventory, the unit of the samples, such as "g", "gal" or "m/s2".
            With one, the unit of a sensitivity that is not stated per acceleration.
        vertical: The vertical channel, such as "HN1", if no dip or final Z marks it.

    Raises:
        InputError: The stream, the inventory or a setting cannot be used.

    >>> import numpy as np, obewatch, obspy
    >>> shaking_g = np.pad(0.1 * np.sin(2 * np.pi * 3 * np.arange(2000) / 200), 2000)
    >>> trace = obspy.Trace(shaking_g, {"channel": "HNE", "sampling_rate": 200})
    >>> obewatch.analyze(trace, units="g").verdict
    'exceeded'
    """
    site = _site(config)
    for name, text in (("units", units), ("vertical", vertical)):
        if not isinstance(text, str | None):
            raise InputError(f"{name} must be a string, not {type(text).__name__}")
    known = site_calibration(site.sensors if site else ())
    try:
        recording = recording_from_obspy(
            stream, inventory, units=units, vertical=vertical, known=known
        )
    except InputError as error:
        raise InputError(_as_arguments(str(error))) from None
    document = analysis.analyze(recording.packets, recording.calibration, site).document
    document.notes = [_as_arguments(n) for n in condensed(document.notes + recording.notes)]
    return document


def pga_g(acceleration_g: ArrayLike) -> float:
    """Peak ground acceleration: the largest absolute sample, in g.

    >>> pga_g([0.02, -0.15, 0.1])
    0.15
    """
    return motion.pga_g(_samples(acceleration_g))


def pgv_cms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Peak ground velocity in cm/s, after a zero-phase high-pass at 0.05 Hz.

    >>> import numpy as np
    >>> sine_g = 0.1 * np.hanning(6000) * np.sin(2 * np.pi * np.arange(6000) / 100)
    >>> round(pgv_cms(sine_g, 100), 1)
    15.6
    """
    return motion.pgv_cms(_samples(acceleration_g), _rate(rate_hz))


def cav_gs(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Plain cumulative absolute velocity, ∫|a|dt, in g·s. The OBE rules use `cav_std_gs`.

    >>> round(cav_gs([0.01, -0.01] * 500, 100), 6)
    0.1
    """
    return cav.cav_gs(_samples(acceleration_g), _rate(rate_hz))


def cav_std_gs(
    acceleration_g: ArrayLike, rate_hz: float, *, gate_g: float = cav.GATE_G, start_s: float = 0.0
) -> float:
    """Standardized CAV in g·s: ∫|a|dt over the whole seconds whose peak is above `gate_g`.

    `start_s` is the first sample's time. Give its POSIX time, `trace.stats.starttime.timestamp`,
    for windows on UTC seconds as in the event document.

    >>> round(cav_std_gs([0.01] * 100 + [0.1] * 100, 100), 6)
    0.1
    """
    return cav.standardized_cav_gs(
        _samples(acceleration_g),
        _rate(rate_hz),
        _number("gate_g", gate_g, 0, 10, "an acceleration from 0 to 10 g"),
        start_s=_number("start_s", start_s, -1e11, 1e11, "a time in seconds"),
    )


def arias_ms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """Arias intensity, π/(2g) ∫a²dt, in m/s.

    >>> round(arias_ms([0.1, -0.1] * 500, 100), 3)
    1.54
    """
    return motion.arias_ms(_samples(acceleration_g), _rate(rate_hz))


def duration_s(acceleration_g: ArrayLike, rate_hz: float) -> float | None:
    """The time in s from 5 to 95 % of the Arias intensity. None for a record of zeros.

    >>> round(duration_s([0.1, -0.1] * 500, 100), 6)
    9.0
    """
    found = motion.strong_motion(_samples(acceleration_g), _rate(rate_hz))
    return found[0] if found else None


def psa_g(
    acceleration_g: ArrayLike, rate_hz: float, frequency_hz: ArrayLike, *, damping: float = 0.05
) -> NDArray[np.float64]:
    """The response spectrum: pseudo-spectral acceleration in g, one value for each frequency.

    Frequencies are from 0.01 to 100 Hz, in any order. `damping` is a fraction of critical.

    >>> import numpy as np
    >>> sine_g = 0.1 * np.sin(2 * np.pi * 2 * np.arange(3000) / 100)
    >>> psa_g(sine_g, 100, [2, 50]).round(2)
    array([1. , 0.1])
    """
    samples, rate_hz = _samples(acceleration_g), _rate(rate_hz)
    frequencies = np.atleast_1d(_array("frequency_hz", frequency_hz))
    if frequencies.ndim > 1 or not frequencies.size:
        raise InputError("frequency_hz must be one frequency, or a flat list of at least one")
    for extreme in (frequencies.min(), frequencies.max()):
        _number("frequency_hz", extreme, *_FREQUENCY_HZ, "from {:g} to {:g} Hz")
    wanted = "a fraction of critical, from 0 to below 1 (0.05 for 5 %)"
    damping = _number("damping", damping, 0, math.nextafter(1, 0), wanted)
    return np.asarray(spectrum.response_spectrum(samples, rate_hz, frequencies, damping), float)


def spectrum_intensity_cms(acceleration_g: ArrayLike, rate_hz: float) -> float:
    """(1/2.4) ∫Sv dT from 0.1 to 2.5 s, in cm/s, with relative velocity at 20 % damping.

    >>> import numpy as np
    >>> round(spectrum_intensity_cms(0.1 * np.sin(2 * np.pi * np.arange(3000) / 100), 100))
    25
    """
    return spectrum.spectrum_intensity_cms(_samples(acceleration_g), _rate(rate_hz))


def fourier_spectrum(
    acceleration_g: ArrayLike, rate_hz: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Frequencies in Hz, and the Fourier amplitude in cm/s as the RMS over each 1/20 decade.

    They run from 0.2 to 50 Hz, but no higher than 0.4 times the sample rate.

    >>> frequency_hz, amplitude_cms = fourier_spectrum([0.0, 1.0, 0.0], 100)
    >>> frequency_hz[[0, -1]].round(1), amplitude_cms[[0, -1]].round(2)
    (array([ 0.2, 39.8]), array([9.81, 9.81]))
    """
    frequency_hz, amplitude = spectrum.fourier_spectrum(_samples(acceleration_g), _rate(rate_hz))
    return np.asarray(frequency_hz, float), np.asarray(amplitude, float)


def jma(components_g: ArrayLike, rate_hz: float) -> Jma:
    """The JMA instrumental intensity of one to three simultaneous components, a row for each.

    With fewer than three it is a lower bound. What cannot be measured is None: everything in
    under 0.3 s, and all but `a0_gal` where nothing moves.

    >>> import numpy as np
    >>> turn = 2 * np.pi * np.arange(6000) / 100
    >>> found = jma(0.1 * np.hanning(6000) * [np.sin(turn), np.cos(turn), 0 * turn], 100)
    >>> round(found.a0_gal, 1), found.intensity, found.intensity_class
    (97.7, 4.9, '5-')
    """
    rows = np.atleast_2d(_acceleration("components_g", components_g))
    if rows.ndim > 2 or len(rows) > 3:
        raise InputError(
            f"components_g has the shape {rows.shape}; give one to three rows, one for each "
            "component (transpose it if they are columns)"
        )
    return describe_jma(jma_a0_gal(rows, _rate(rate_hz)), len(rows))


def _site(config: object) -> Config | None:
    if config is None:
        return None
    if isinstance(config, str | os.PathLike):
        return load_config(Path(config))
    if not isinstance(config, Mapping):
        raise InputError(f"config must be a path or a dict, not {type(config).__name__}")
    document = {"site": {"name": "analysis"}, **config}
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        raise explain(error, document).in_source("config") from None


def _as_arguments(text: str) -> str:
    """Reword a file reader's message so that it names arguments, not command-line flags."""
    text = text.replace("--units m/s2", 'units="m/s2"')
    text = text.replace("--counts-per-g", "`counts_per_g` in `config`")
    return re.sub(r"--(units|vertical|inventory)\b", r"`\1`", text)


def _number(name: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        found = type(value).__name__
    elif low <= float(value) <= high:
        return float(value)
    else:
        found = f"{float(value):g}"
    raise InputError(f"{name} must be {wanted.format(low, high)}, not {found}")


def _rate(rate_hz: object) -> float:
    return _number("rate_hz", rate_hz, *_RATE_HZ, "the samples per second, from {:g} to {:g}")


def _array(name: str, values: ArrayLike) -> NDArray[Any]:
    if hasattr(values, "stats") or hasattr(values, "traces"):
        raise InputError(f"{name} takes arrays, not ObsPy's objects; give each trace's data, in g")
    try:
        array: np.ma.MaskedArray[Any, Any] = np.ma.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; trim them to one span") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real numbers")
    missing = np.ma.getmaskarray(array) | ~np.isfinite(array.data)
    if missing.any():
        raise InputError(
            f"{name} has a masked, NaN or infinite value at index "
            f"{np.argwhere(np.atleast_1d(missing))[0, -1]}; give values without gaps"
        )
    return np.asarray(array.data)


def _acceleration(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = _array(name, values)
    if not array.ndim or not array.size:
        raise InputError(f"{name} has no samples; give an array of acceleration in g")
    if array.dtype.kind != "f":
        raise InputError(
            f"{name} holds integers, which look like a digitiser's counts; convert them to g, "
            "and subtract the baseline"
        )
    if (peak := np.abs(array).max()) > MAX_PLAUSIBLE_G:
        raise InputError(
            f"{name} peaks at {peak:.3g} g, which no ground motion does; convert it to g"
        )
    return array.astype(float)


def _samples(acceleration_g: ArrayLike) -> NDArray[np.float64]:
    samples = _acceleration("acceleration_g", acceleration_g)
    if samples.ndim > 1:
        raise InputError(
            f"acceleration_g has the shape {samples.shape}; give one component, as a flat array"
        )
    return samples
