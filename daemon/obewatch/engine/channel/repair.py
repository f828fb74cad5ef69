"""What becomes of held samples that the glitch detector could not confirm as shaking."""

import math

import numpy as np

from obewatch.engine.channel import glitches
from obewatch.engine.channel.ring import read
from obewatch.engine.channel.state import (
    FROZEN,
    QUIET_SHARE,
    SPIKE,
    STEP,
    BufferArrays,
    DetectorState,
    Samples,
)
from obewatch.measures.median import running_median

HARMLESS_RATIO = 2.5  # a blip up to this many times the trigger, and under the CAV gate, may pass
HOLD_OFF_S = 30  # no blip passes for this long after a fault, since faults come in trains
BURST_S, BURST_CROSSINGS = 0.5, 3  # a burst changes sign this often, this close to its peak
RINGING_RATIO = 8.0  # motion that falls by this factor within the hold was the glitch's ringing
BURST_SWING_SHARE = 1 / 8  # of a burst's peak; smaller samples do not count as a change of sign
BURST_NET_SHARE = 0.15  # a burst's Σa is under this share of its Σ|a|
LONE_REACH, LONE_RATIO = 2, 1.5  # a sample is lone if, with these neighbours, it sums to under this
PULSE_SHARE = 1 / 3  # of a pulse's peak: it never jumps this far, and it swings back further
# Chatter jumps by a share of its range this many times, and this often, and is not just spikes: it
# is away from rest for a share of that time.
CHATTER_JUMP_SHARE, CHATTER_JUMPS, CHATTER_PER_S, CHATTER_BUSY_SHARE = 1 / 3, 5, 2.0, 0.1
CONTEXT_S = 4  # where the data end, half-cycles this far back can still confirm a held peak
JUST_UNDER = 0.99  # of the trigger, so that rounding cannot leave a sample above it


def repair(arrays: BufferArrays, *, data_ended: bool = False) -> None:
    """Release the held samples. If they are a step or a spike, take it out and flag their rows."""
    det, settings, cursor = arrays.detector[0], arrays.settings[0], arrays.cursor[0]
    rate_hz, trigger_g = float(settings.rate_hz), float(settings.trigger_g)
    loud_g = glitches.loud_g(det, settings)
    first, stop, second = int(det.held_from), int(cursor.examined), math.ceil(rate_hz)
    context = read(arrays.raw_g, max(0, min(first - second, stop - CONTEXT_S * second)), stop)
    held = mended = read(arrays.motion_g, first, stop)
    level_g, peak_g = float(np.median(context[-second:])), float(np.abs(held).max())
    harmless_g = min(settings.gate_g, HARMLESS_RATIO * trigger_g) + det.vibration_peak_g
    pulse = _is_pulse(held, np.diff(context[-len(held) - 1 :]))
    shifted = abs(level_g - det.baseline_g) > QUIET_SHARE * trigger_g
    runaway = glitches.velocity_holds(det, rate_hz)

    flag = 0
    if det.excursion_from >= 0 or (shifted and (runaway or not pulse)):
        # A running median follows a step or a decay, and passes over shaking.
        mended = (context - running_median(context, second))[-len(held) :]
        flag, peak_g = STEP, float(np.abs(mended).max())
        det.baseline_g = det.drift_reference_g = det.top_g = det.bottom_g = level_g
        det.baseline_weight_s = 1
    elif (peak_g > harmless_g or det.hold_off_s) and not pulse:
        shaking = glitches.swung_both_ways(det) and _is_shaking(det, context, peak_g, rate_hz)
        if _is_lone(held) or not (shaking or _is_burst(held, rate_hz)):
            flag, peak_g = SPIKE, peak_g / glitches.SUDDEN_RATIO

    if flag:
        mended = _confirmed_part(det, mended, peak_g, rate_hz, loud_g)
        interrupted = _flag_held_rows(arrays, flag)
        onset = data_ended or (interrupted and _back_swing_g(held) > loud_g)
        if onset or _is_chatter(held, rate_hz):
            # This may have hidden shaking. One loud sample opens an event, so that it is weighed.
            at = 0 if onset else np.abs(held).argmax()
            mended[at] = np.clip(held[at], -harmless_g, harmless_g)
        arrays.motion_g[np.arange(first, stop) % len(arrays.motion_g)] = mended
        det.envelope_g = det.second_peak_g = np.abs(mended).max()
        det.quiet_needed_s = det.second_sum_g = det.second_count = det.velocity_gs = 0
        det.hold_off_s = HOLD_OFF_S
    det.unconfirmed = det.sudden = False
    det.held_peak_g = det.held_low_g = det.held_high_g = det.offset_count = 0
    det.held_from = det.excursion_from = -1
    cursor.released = stop


def _flag_held_rows(arrays: BufferArrays, flag: int) -> bool:
    """Returns whether a gap or a freeze among them took away what might have confirmed them."""
    cursor, rows = arrays.cursor[0], arrays.rows
    at = np.arange(cursor.summed_row, cursor.examined_row + 1) % len(rows)
    at = at[rows["summed"][at] < rows["count"][at]]
    rows["flags"][at] |= flag
    gap = rows["run_first"][at[-1]] > arrays.detector[0].held_from
    return bool(gap or (rows["flags"][at] & FROZEN).any())


def _confirmed_part(
    det: DetectorState, samples: Samples, peak_g: float, rate_hz: float, loud_g: float
) -> Samples:
    """Set to rest each sample that is larger than the half-cycles around it can confirm."""
    if det.sudden or not glitches.swung_both_ways(det):
        tail_g = float(np.abs(samples[-math.ceil(rate_hz) :]).max())
        at_rest = tail_g - det.vibration_peak_g <= QUIET_SHARE * loud_g
        peak_g = 0 if at_rest else min(peak_g, RINGING_RATIO * tail_g)
    while peak_g > loud_g and not _is_shaking(det, _below(samples, peak_g), peak_g, rate_hz):
        peak_g /= 2
    return _below(samples, max(peak_g, JUST_UNDER * loud_g))


def _below(samples: Samples, limit_g: float) -> Samples:
    return np.where(np.abs(samples) > limit_g, np.float32(0), samples)


def _is_shaking(det: DetectorState, samples: Samples, peak_g: float, rate_hz: float) -> bool:
    """Whether enough small half-cycles for such a peak lead up to any quarter of a second."""
    wanted = peak_g * glitches.SMALL_SHARE, det.noise_floor_g, glitches.SMALL_HALF_CYCLES
    stops = range(len(samples), 0, -int(rate_hz / 4))
    return any(glitches.count_half_cycles(samples, 0, stop, rate_hz, *wanted)[0] for stop in stops)


def _around_peak(samples: Samples, reach: int) -> Samples:
    at = int(np.abs(samples).argmax())
    return samples[max(at - reach, 0) : at + reach + 1]


def _is_lone(samples: Samples) -> bool:
    """No anti-alias filter lets the ground move in just one sample."""
    near = np.abs(_around_peak(samples, LONE_REACH))
    return bool(near.sum() < LONE_RATIO * near.max())


def _is_burst(samples: Samples, rate_hz: float) -> bool:
    """A tiny earthquake close by makes a few large swings that leave no velocity behind."""
    near = _around_peak(samples, int(BURST_S * rate_hz))
    large = near[np.abs(near) > BURST_SWING_SHARE * np.abs(near).max()]
    crossings = np.count_nonzero(np.diff(large > 0))
    return bool(
        crossings >= BURST_CROSSINGS and abs(near.sum()) < BURST_NET_SHARE * np.abs(near).sum()
    )


def _is_chatter(samples: Samples, rate_hz: float) -> bool:
    """A step or a spike is soon over, but a run of jumps blinds the channel while it lasts."""
    from_rest = np.append(0, samples)
    at = np.flatnonzero(np.abs(np.diff(from_rest)) > CHATTER_JUMP_SHARE * np.ptp(from_rest))
    if len(at) < CHATTER_JUMPS or np.median(np.diff(at)) > rate_hz / CHATTER_PER_S:
        return False
    sizes_g = np.abs(samples[at[0] : at[-1]])
    busy = sizes_g.mean() > CHATTER_BUSY_SHARE * sizes_g.max()
    return bool(busy and sizes_g.sum() > 2 * glitches.EXCURSION_GS * rate_hz)


def _is_pulse(samples: Samples, changes: Samples) -> bool:
    """A near-fault pulse or a coda makes a few slow cycles, both ways and without jumps."""
    return bool(
        np.abs(changes).max() < PULSE_SHARE * np.abs(samples).max() < _back_swing_g(samples)
    )


def _back_swing_g(samples: Samples) -> float:
    """How far the samples go on the side of rest where they go less far."""
    return float(min(samples.max(), -samples.min()))
