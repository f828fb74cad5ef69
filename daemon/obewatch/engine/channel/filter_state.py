"""What a new buffer needs in order to go on as another would have. Event manifests store it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obewatch.engine.channel import glitches, ring
from obewatch.engine.channel.state import DETECTOR, NEVER, BufferArrays
from obewatch.measures.oscillators import CHANGE, HISTORY, RESPONSE

FilterState = Mapping[str, Any]  # its keys are on users' disks, and so can never change
OSCILLATOR_KEYS = ("response", "change", "history")
_DETECTOR_FIELDS = {  # by stored key
    "baseline": "baseline_g",
    "weight": "baseline_weight_s",
    "anchor": "drift_reference_g",
    "rested": "has_been_quiet",
    "calm": "quiet_needed_s",
    "wary": "hold_off_s",
    "hum": "noise_floor_g",
    "quantum": "count_size_g",
}
_VIBRATION_FIELDS = ("vibration_g", "vibration_peak_g")  # each is stored under its own name


def restore(arrays: BufferArrays, saved: FilterState) -> None:
    """Start empty arrays from whichever keys are given."""
    det = arrays.detector[0]
    for key in saved.keys() & _DETECTOR_FIELDS:
        det[_DETECTOR_FIELDS[key]] = saved[key]
    det.top_g = det.bottom_g = det.baseline_g
    settings = arrays.settings[0]
    settings.began_shaking = saved.get("began_shaking", 0)
    for field in saved.keys() & _VIBRATION_FIELDS:
        det[field] = saved[field]
    # An event that was stored with no level of vibration is judged again as it was then.
    det.surveyed = bool(saved) and not settings.whole_file
    settings.learns_vibration = not det.surveyed or "vibration_g" in saved
    if "history" in saved:
        arrays.motion_g[-len(saved["history"]) :] = saved["history"]
        for kind, key in ((RESPONSE, "response"), (CHANGE, "change")):
            arrays.bank[:, kind].flat[: len(saved[key])] = saved[key]


def of_detector(arrays: BufferArrays, start_s: int | None) -> FilterState:
    det, settings, cursor = arrays.detector[0], arrays.settings[0], arrays.cursor[0]
    number = NEVER if start_s is None else ring.row_from(arrays, start_s)
    if number <= cursor.summed_row:
        det = arrays.detector_checkpoints[number % len(arrays.rows)]
    if number and det.second_count:  # a second is ended only once the next one begins
        det = np.array([det], DETECTOR)[0]
        ended = arrays.rows[min(number - 1, cursor.examined_row) % len(arrays.rows)]
        glitches.end_second(det, settings, ended["high_g"] - ended["low_g"])
    saved = {key: float(det[field]) for key, field in _DETECTOR_FIELDS.items()}
    begun = number <= cursor.summed_row  # a row's own level includes what its first sample taught
    source = arrays.rows[number % len(arrays.rows)] if begun else det
    saved |= {field: float(source[field]) for field in _VIBRATION_FIELDS}
    return saved | {"began_shaking": float(number == 0 and settings.began_shaking)}


def of_oscillators(arrays: BufferArrays, start_s: int) -> FilterState:
    at, needed = ring.row_from(arrays, start_s) % len(arrays.rows), arrays.taps.shape[1] + HISTORY
    first, run_first = arrays.rows[at]["first"], arrays.rows[at]["run_first"]
    if first == run_first:
        return {}
    history = ring.read(arrays.motion_g, max(first - needed, run_first), first)
    both = arrays.bank_checkpoints[at].swapaxes(0, 1).reshape(2, -1)[:, : arrays.psa_g.shape[1]]
    return dict(zip(OSCILLATOR_KEYS, (*both.tolist(), history.tolist()), strict=True))
