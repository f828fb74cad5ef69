"""The whole-record verdict on clean motion. It shares no code with obewatch.

Every measure grows with the motion's size, so the truth is one number for each sensor: the factor
by which its motion must be scaled to reach the limit. The design is RG 1.60 at 0.1 g.
"""

from functools import cache

import numpy as np

from verification import reference

DESIGN_PGA_G, CAV_GATE_G = 0.1, 0.025
FREQUENCY_HZ = np.concatenate([np.geomspace(2, 10, 41), np.geomspace(1, 2, 19), [2.5, 3.5, 9]])
AVERAGED, FROM_2_HZ = slice(41), FREQUENCY_HZ >= 2


def _design_g(lowest, peak_hz, peak):
    corners_hz, factors = [0.25, peak_hz, 9, 33], [lowest, peak, 2.61, 1]
    logarithm = np.interp(np.log(FREQUENCY_HZ), np.log(corners_hz), np.log(factors))
    return DESIGN_PGA_G * np.exp(logarithm)


DESIGN_G = np.array([_design_g(0.4716, 2.5, 3.13)] * 2 + [_design_g(0.3152, 3.5, 2.98)])
_VELOCITY_FLOOR_G = 15.24 * 2 * np.pi * FREQUENCY_HZ / reference.GAL_PER_G
_FLOOR_G = np.where(FREQUENCY_HZ > 2, 0.2, _VELOCITY_FLOOR_G)


class Spectra:
    """A motion's 5 % spectra, for a sensor that is turned by any whole number of degrees."""

    def __init__(self, rows_g, rate_hz):
        factor = -(-400 // rate_hz)
        fine = [reference.upsampled(np.pad(row, (0, rate_hz)), factor) for row in rows_g]
        east, north = (
            reference.responses(row, factor * rate_hz, FREQUENCY_HZ, 0.05) for row in fine[:2]
        )
        self._horizontal_g = np.array([_peaks(*pair) for pair in zip(east, north, strict=True)]).T
        self._vertical_g = reference.peak_responses(fine[2], factor * rate_hz, FREQUENCY_HZ)

    def psa_g(self, degrees):
        return np.array(
            [*self._horizontal_g[[degrees % 180, (degrees + 90) % 180]], self._vertical_g]
        )


@cache
def _directions(step):
    angles = np.radians(np.arange(0, 180, step))
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _peaks(east, north):
    """The peak in each direction. A point nearer than the least peak so far can be none of them."""
    points = np.array([east, north])
    farthest = points[:, np.abs(_directions(45) @ points).argmax(axis=1)]
    least = np.abs(_directions(1) @ farthest).max(axis=1).min()
    return np.abs(_directions(1) @ points[:, east**2 + north**2 >= 0.999 * least**2]).max(axis=1)


def by_second(rows_g, rate_hz, skipped=0):
    """Each second's peak and ∫|a|, for motion that starts `skipped` samples into a second."""
    after = -(skipped + rows_g.shape[1]) % rate_hz
    seconds = np.pad(np.abs(rows_g), ((0, 0), (skipped, after))).reshape(len(rows_g), -1, rate_hz)
    return seconds.max(axis=2), seconds.mean(axis=2)


def cav_scale(peaks_g, areas_gs, limit_gs):
    """The least factor that takes any component's standardized CAV to the limit."""
    order = np.argsort(-peaks_g, axis=1)
    with np.errstate(divide="ignore"):
        opens_gate = CAV_GATE_G / np.take_along_axis(peaks_g, order, 1)
        fills_limit = limit_gs / np.take_along_axis(areas_gs, order, 1).cumsum(axis=1)
    return np.maximum(opens_gate, fills_limit).min()


def limit_scale(rule, psa_g, peaks_g, areas_gs):
    """The factor beyond which this motion exceeds the OBE."""
    design = 1 / (psa_g / DESIGN_G)[:, FROM_2_HZ].max()
    if rule == "pga-or-spectrum":
        return min(design, DESIGN_PGA_G / peaks_g.max())
    if rule == "epri":
        average = 0.2 / psa_g[:, AVERAGED].mean(axis=1).max()
        return max(min(design, average), cav_scale(peaks_g, areas_gs, 0.30))
    spectrum = 1 / (psa_g / np.maximum(DESIGN_G, _FLOOR_G)).max()
    return max(spectrum, cav_scale(peaks_g, areas_gs, 0.16))
