"""What becomes of samples that the guard has held for as long as it may."""

import math

import numpy as np
from scipy.ndimage import median_filter

from obewatch.engine.guard import SMALL_LEGS, SMALL_SHARE, SUDDEN, count_legs
from obewatch.engine.layout import SPIKE, STEP, Record, Samples
from obewatch.engine.ring import read

HARMLESS = 2.5  # times the trigger. A blip no larger is let through, unless a fault came before
WARY_S = 30
BURST_S, BURST_SWINGS = 0.5, 3


def repair(
    guard: Record, settings: Record, raw: Samples, motion: Samples, stop: int, interrupted: bool
) -> int:
    """Mend the held samples' motion if they are a fault, and give its flag.

    `interrupted` says that a gap or a freeze took away what might have vouched for them.
    """
    rate_hz, trigger_g = float(settings["rate_hz"]), float(settings["trigger_g"])
    first, second = int(guard["held_from"]), math.ceil(rate_hz)
    context = read(raw, max(0, min(first - second, stop - 4 * second)), stop)
    held = mended = read(motion, first, stop)
    level_g, peak_g = float(np.median(context[-second:])), float(np.abs(held).max())
    harmless_g, hum = min(settings["gate_g"], HARMLESS * trigger_g), float(guard["hum"])

    flag = 0
    if guard["swing_from"] >= 0 or abs(level_g - guard["baseline"]) > trigger_g / 2:
        # A running median follows a step or a decay, and passes over shaking.
        flag = STEP
        mended = (context - median_filter(context, 2 * second + 1, mode="reflect"))[-len(held) :]
        peak_g = float(np.abs(mended).max())
        guard["baseline"] = guard["anchor"] = guard["top"] = guard["bottom"] = level_g
        guard["weight"] = 1
    elif peak_g > harmless_g or guard["wary"]:
        vouched = _is_shaking(context, peak_g, rate_hz, hum) and not _is_lone(held)
        if not vouched and not _is_burst(held, rate_hz):
            flag, peak_g = SPIKE, peak_g / SUDDEN

    if flag:
        # Keep what is left only as far as its own swings vouch for it.
        while peak_g > trigger_g and not _is_shaking(_below(mended, peak_g), peak_g, rate_hz, hum):
            peak_g /= 2
        mended = _below(mended, max(peak_g, 0.99 * trigger_g))
        if interrupted and min(held.max(), -held.min()) > trigger_g:
            # It may have been an onset. One loud sample opens an event that cannot be cleared.
            mended[0] = np.clip(held[0], -harmless_g, harmless_g)
        motion[np.arange(first, stop) % len(motion)] = mended
        guard["envelope"] = guard["peak"] = np.abs(mended).max()
        guard["calm"] = guard["total"] = guard["count"] = guard["velocity"] = 0
        guard["wary"] = WARY_S
    guard["doubted"] = guard["sudden"] = guard["held_peak"] = guard["leaning"] = 0
    guard["held_from"] = guard["swing_from"] = -1
    return flag


def _below(samples: Samples, limit_g: float) -> Samples:
    return np.where(np.abs(samples) > limit_g, np.float32(0), samples)


def _is_shaking(samples: Samples, peak_g: float, rate_hz: float, hum: float) -> bool:
    size, ends = peak_g * SMALL_SHARE, range(len(samples), 0, -int(rate_hz / 4))
    return any(count_legs(samples, 0, end, rate_hz, size, hum, SMALL_LEGS)[0] for end in ends)


def _around_peak(samples: Samples, reach: int) -> Samples:
    at = int(np.abs(samples).argmax())
    return samples[max(at - reach, 0) : at + reach + 1]


def _is_lone(samples: Samples) -> bool:
    """No anti-alias filter lets the ground move in just one sample."""
    near = np.abs(_around_peak(samples, 2))
    return bool(near.sum() < 1.5 * near.max())


def _is_burst(samples: Samples, rate_hz: float) -> bool:
    """A tiny earthquake close by: a few large swings that, unlike a spike, leave no velocity."""
    near = _around_peak(samples, int(BURST_S * rate_hz))
    large = near[np.abs(near) > np.abs(near).max() / 8]
    swings = np.count_nonzero(np.diff(large > 0))
    return bool(swings >= BURST_SWINGS and abs(near.sum()) < 0.15 * np.abs(near).sum())
