"""What becomes of samples that the guard has held for as long as it may."""

import math

import numpy as np
from scipy.ndimage import median_filter

from obewatch.engine.channel.glitches import (
    SMALL_LEGS,
    SMALL_SHARE,
    SUDDEN,
    SUSPECT_LEANING_S,
    count_legs,
    two_sided,
)
from obewatch.engine.channel.ring import read
from obewatch.engine.channel.state import SPIKE, STEP, Record, Samples

HARMLESS = 2.5  # times the trigger. A blip no larger is let through, unless a fault came before
WARY_S = 30
BURST_S, BURST_SWINGS = 0.5, 3
RINGING = 8.0  # what follows a glitch, and falls by this much within the hold, was its ringing


def repair(
    guard: Record,
    settings: Record,
    raw: Samples,
    motion: Samples,
    stop: int,
    *,
    interrupted: bool,
    ended: bool,
) -> int:
    """Mend the held samples' motion if they are a fault, and give its flag.

    `interrupted` says that a gap or a freeze took away what might have vouched for them, and
    `ended` that the data stop here.
    """
    rate_hz, trigger_g = float(settings["rate_hz"]), float(settings["trigger_g"])
    first, second = int(guard["held_from"]), math.ceil(rate_hz)
    context = read(raw, max(0, min(first - second, stop - 4 * second)), stop)
    held = mended = read(motion, first, stop)
    level_g, peak_g = float(np.median(context[-second:])), float(np.abs(held).max())
    harmless_g, hum = min(settings["gate_g"], HARMLESS * trigger_g), float(guard["hum"])

    strayed = guard["swing_from"] >= 0 or guard["leaning"] > SUSPECT_LEANING_S * rate_hz
    pulse = _is_pulse(held, np.diff(context[-len(held) - 1 :]))
    shifted = abs(level_g - guard["baseline"]) > trigger_g / 2

    flag = 0
    if guard["swing_from"] >= 0 or (shifted and (strayed or not pulse)):
        # A running median follows a step or a decay, and passes over shaking.
        flag = STEP
        mended = (context - median_filter(context, 2 * second + 1, mode="reflect"))[-len(held) :]
        peak_g = float(np.abs(mended).max())
        guard["baseline"] = guard["anchor"] = guard["top"] = guard["bottom"] = level_g
        guard["weight"] = 1
    elif (peak_g > harmless_g or guard["wary"]) and not pulse:
        swinging = two_sided(guard) and _is_shaking(context, peak_g, rate_hz, hum)
        if _is_lone(held) or not (swinging or _is_burst(held, rate_hz)):
            flag, peak_g = SPIKE, min(peak_g / SUDDEN, 2 * _back_swing(held))

    if flag:
        if guard["sudden"] or not two_sided(guard):
            tail_g = float(np.abs(mended[-second:]).max())
            peak_g = min(peak_g, RINGING * tail_g) if tail_g > trigger_g / 2 else 0
        # Keep what is left only as far as its own swings vouch for it.
        while peak_g > trigger_g and not _is_shaking(_below(mended, peak_g), peak_g, rate_hz, hum):
            peak_g /= 2
        mended = _below(mended, max(peak_g, 0.99 * trigger_g))
        if ended or (interrupted and _back_swing(held) > trigger_g):
            # It may have been an onset. One loud sample opens an event that cannot be cleared.
            mended[0] = np.clip(held[0], -harmless_g, harmless_g)
        motion[np.arange(first, stop) % len(motion)] = mended
        guard["envelope"] = guard["peak"] = np.abs(mended).max()
        guard["calm"] = guard["total"] = guard["count"] = guard["velocity"] = 0
        guard["wary"] = WARY_S
    guard["doubted"] = guard["sudden"] = guard["leaning"] = 0
    guard["held_peak"] = guard["held_low"] = guard["held_high"] = 0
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


def _is_pulse(samples: Samples, changes: Samples) -> bool:
    """A few slow cycles, as near a fault or in a coda: both ways, with none of a glitch's jumps."""
    return bool(np.abs(changes).max() < np.abs(samples).max() / 3 < _back_swing(samples))


def _back_swing(samples: Samples) -> float:
    """How far they go on the lesser side of rest."""
    return float(min(samples.max(), -samples.min()))
