"""The baseline, and the glitch detector, which tells shaking from a sensor's faults.

Shaking swings both ways, again and again, and its velocity comes back. A spike, a step or a
power-cycle transient does neither. So each sample is released at once, unless a test holds it:

- The peak test holds a new, loud peak until enough half-cycles of a like size confirm it.
- The velocity test holds samples while the velocity is large and has not come back.

Held samples are released unchanged if the tests clear them, and otherwise go to `repair`.
"""

import numpy as np

from obewatch.engine.channel import state, vibration
from obewatch.engine.channel.state import (
    QUIET_SHARE,
    BufferArrays,
    BufferSettings,
    DetectorState,
    Samples,
)
from obewatch.measures.compiled import compiled

WARM_UP_S = 2.0  # the first baseline is the mean of this much, and nothing is judged sooner
BASELINE_S = 60.0  # the baseline's time constant, far longer than any period that is judged
DRIFT_S = 3600.0  # the drift reference's time constant, so that only quicker drift is flagged

# A few large half-cycles confirm a peak, or many small ones do. Sizes are shares of the peak.
LARGE_HALF_CYCLES, LARGE_SHARE = 6, 1 / 4
SMALL_HALF_CYCLES, SMALL_SHARE = 12, 1 / 32
HALF_CYCLE_S = 0.08  # closer half-cycles count as one, as a filter rings faster than the ground
STILL_S = 0.1  # a signal that stays level for longer is at rest, as it is between spikes
LULL_S = 3.0  # this long without a half-cycle ends the shaking; one at 0.2 Hz takes 2.5 s
LOOK_BACK_S = 16.0  # the longest search for half-cycles, and so the longest hold of a peak
SUDDEN_RATIO = 4.0  # a sample this many times the envelope is a jump, which shaking seldom makes
BACK_SWING_SHARE = 1 / 4  # a jump must swing this much of its size to the other side of rest
HALF_CYCLE_NOISE = 2.5  # a half-cycle is at least this many times the noise floor
LEVEL_SHARE, LEVEL_NOISE = 1 / 8, 1.5  # a level signal stays within these of a half-cycle and noise
PEAK_DECAY = 0.5  # each second, of the envelope and the confirmed peak
NOISE_RISE, NOISE_RISE_G = 1.02, 1e-7  # the most that the noise floor rises in a second
WHOLE_SECOND_S = 0.5  # a shorter row, before a gap, says too little of the noise

VELOCITY_LEAK_S = 3.0  # the integrator's time constant, which keeps a small offset from adding up
EXCURSION_GS = 0.05  # a velocity past this is held: 49 cm/s, and under a third of the CAV limit
ALLOWED_DECAY = 0.9  # each second, of the velocity that the last excursion has shown to be real
RETURN_S = 4.0  # the ground's velocity halves within this time, and a step's does not
OFFSET_SHARE = 0.75  # a steady offset of this share of the trigger could keep an event open
OFFSET_HELD_S, OFFSET_FAULT_S = 1.5, 8.0  # its velocity is held, and then a fault, after this long

ABRUPT_COUNTS = 8  # a smooth crest slows to smaller changes than this before it repeats a value
FLAT_TOP_SAMPLES = 3  # two equal samples can straddle a crest, but this many are clipping
EXTREME_DECAY = 0.05  # each second, the highest and lowest samples sink this far towards rest
FROZEN_S = 0.25  # an abrupt stop that lasts this long is no crest
STUCK_S = 5.0  # a live sensor's noise changes the count within this time


@compiled
def count_half_cycles(
    ring: Samples, first: int, stop: int, rate_hz: float, size_g: float, noise_g: float, needed: int
) -> tuple[bool, int]:
    """Look back from `stop` for half-cycles: moves up or down by `size_g`, and well above noise.

    Returns whether there are enough, with the signal in motion for most of the time among them,
    and how many samples ago the newest was.
    """
    level_band_g = max(LEVEL_SHARE * size_g, LEVEL_NOISE * noise_g)
    size_g = max(size_g, HALF_CYCLE_NOISE * noise_g)
    spacing = HALF_CYCLE_S * rate_hz
    at, pause = (stop - 1) % len(ring), int(STILL_S * rate_hz)
    low = high = level = ring[at]
    found = direction = still = level_age = found_age = 0
    newest = stop - first
    for age in range(min(stop - first, int(LOOK_BACK_S * rate_hz))):
        x = ring[at]
        at = at - 1 if at else len(ring) - 1
        if abs(x - level) > level_band_g:
            if age - level_age > pause and abs(x - level) >= size_g:
                still += pause  # the signal was at rest right up to a jump
            level, level_age = x, age
        elif age - level_age > pause:
            still += 1
        low, high = min(low, x), max(high, x)
        rose, fell = direction <= 0 and x - low >= size_g, direction >= 0 and high - x >= size_g
        if rose or fell:
            direction, low, high = (1 if rose else -1), x, x
            if found == 0 or age - found_age >= spacing:
                found, found_age, newest = found + 1, age, min(newest, age)
                if found >= needed and 2 * still < age:
                    return True, newest
        elif age - found_age > LULL_S * rate_hz:
            break
    return False, newest


@compiled
def loud_g(det: DetectorState, settings: BufferSettings) -> float:
    """The level that motion must pass to count as shaking."""
    return float(settings.trigger_g + det.vibration_peak_g)


@compiled
def _warm_up(det: DetectorState, settings: BufferSettings, raw_g: Samples) -> None:
    low_g = high_g = raw_g[0]
    for sample_g in raw_g:
        det.baseline_g += sample_g / np.float64(len(raw_g))
        low_g, high_g = min(low_g, sample_g), max(high_g, sample_g)
    settings.began_shaking = high_g - low_g > 2 * settings.trigger_g
    det.baseline_weight_s = WARM_UP_S
    det.drift_reference_g = det.top_g = det.bottom_g = det.baseline_g


@compiled
def end_second(det: DetectorState, settings: BufferSettings, range_g: float) -> None:
    """Learn from a second whose raw samples spanned `range_g`, and let past peaks fade."""
    length_s = det.second_count / settings.rate_hz
    quiet = det.second_peak_g <= loud_g(det, settings) and det.held_from < 0
    det.quiet_needed_s = max(det.quiet_needed_s - 1, 0) if quiet else settings.post_event_s
    if quiet and length_s > WHOLE_SECOND_S:
        det.has_been_quiet = True
        # The noise floor falls at once but rises slowly, so that an onset is not taken for noise.
        risen_g = NOISE_RISE * det.noise_floor_g + NOISE_RISE_G
        det.noise_floor_g = min(range_g, risen_g, QUIET_SHARE * settings.trigger_g)
    learning = quiet and det.quiet_needed_s == 0 if det.has_been_quiet else det.held_from < 0
    if not settings.whole_file and learning and det.second_count:
        longest_s = WARM_UP_S if det.hold_off_s else BASELINE_S  # a fault may have a tail to follow
        det.baseline_weight_s = min(det.baseline_weight_s + length_s, longest_s)
        det.baseline_g += det.second_sum_g / settings.rate_hz / det.baseline_weight_s
        share = 1 if det.baseline_weight_s < BASELINE_S else length_s / DRIFT_S
        det.drift_reference_g += (det.baseline_g - det.drift_reference_g) * share
    det.second_sum_g = det.second_peak_g = det.second_count = 0
    det.hold_off_s = max(det.hold_off_s - 1, 0)
    det.envelope_g *= PEAK_DECAY
    det.confirmed_g *= PEAK_DECAY
    det.allowed_gs *= ALLOWED_DECAY
    det.top_g += EXTREME_DECAY * (det.baseline_g - det.top_g)
    det.bottom_g += EXTREME_DECAY * (det.baseline_g - det.bottom_g)


@compiled
def _flatness_flags(det: DetectorState, settings: BufferSettings, raw_g: float) -> int:
    """Whether this sample shows the channel to be clipped, frozen or stuck."""
    flags = state.CLIPPED if abs(raw_g) >= settings.clip_g else 0
    change_g = abs(raw_g - det.previous_g)
    if change_g:
        det.repeats, det.approach_g = 0, max(change_g, det.change_g)
        det.count_size_g = min(det.count_size_g, change_g)
        det.top_g, det.bottom_g = max(det.top_g, raw_g), min(det.bottom_g, raw_g)
    else:
        det.repeats += 1
        if det.repeats >= STUCK_S * settings.rate_hz:
            flags |= state.STUCK
        if det.approach_g > ABRUPT_COUNTS * det.count_size_g:
            at_extreme = raw_g >= det.top_g or raw_g <= det.bottom_g
            loud = abs(raw_g - det.baseline_g) > loud_g(det, settings)
            if det.repeats + 1 >= FLAT_TOP_SAMPLES and at_extreme and loud:
                flags |= state.CLIPPED
            if det.repeats >= FROZEN_S * settings.rate_hz:
                flags |= state.FROZEN
    det.previous_g, det.change_g = raw_g, change_g
    return flags


@compiled
def _track_peak(det: DetectorState, settings: BufferSettings, a_g: float) -> None:
    size_g = abs(a_g)
    if size_g > loud_g(det, settings) and size_g > det.confirmed_g:
        det.unconfirmed, det.held_peak_g = True, max(det.held_peak_g, size_g)
        det.sudden |= size_g > SUDDEN_RATIO * det.envelope_g
    if det.unconfirmed:
        det.held_low_g, det.held_high_g = min(det.held_low_g, a_g), max(det.held_high_g, a_g)
    det.envelope_g = max(det.envelope_g, size_g)
    det.second_peak_g = max(det.second_peak_g, size_g)
    det.second_sum_g += a_g
    det.second_count += 1


@compiled
def swung_both_ways(det: DetectorState) -> bool:
    return bool(min(det.held_high_g, -det.held_low_g) >= BACK_SWING_SHARE * det.held_peak_g)


@compiled
def _peak_fails(arrays: BufferArrays, first: int, stop: int) -> bool:
    """Release a held peak once enough half-cycles confirm it. True if they died away instead."""
    det, settings = arrays.detector[0], arrays.settings[0]
    peak_g, noise_g, rate_hz = det.held_peak_g, det.noise_floor_g, settings.rate_hz
    recent = arrays.raw_g, first, stop, rate_hz
    confirmed, newest = count_half_cycles(*recent, peak_g * LARGE_SHARE, noise_g, LARGE_HALF_CYCLES)
    if det.sudden:
        confirmed &= swung_both_ways(det)
    elif not confirmed:
        confirmed, _ = count_half_cycles(*recent, peak_g * SMALL_SHARE, noise_g, SMALL_HALF_CYCLES)
    # A confirmed peak is halved each second, so this one is the first for over a second.
    if (
        confirmed
        and settings.learns_vibration
        and det.confirmed_g <= PEAK_DECAY * loud_g(det, settings)
    ):
        confirmed = not vibration.screen_onset(arrays, first, stop)
    if confirmed:
        det.confirmed_g = peak_g if peak_g > loud_g(det, settings) else 0
        det.held_peak_g = det.held_low_g = det.held_high_g = 0
        det.unconfirmed = det.sudden = False
        return False
    held_s = (stop - det.held_from) / rate_hz
    return bool(held_s >= LOOK_BACK_S or min(held_s, newest / rate_hz) >= LULL_S)


@compiled
def _velocity_fails(det: DetectorState, settings: BufferSettings, number: int) -> bool:
    """Follow the velocity as of this sample. True if it has stayed up for too long."""
    speed_gs = abs(det.velocity_gs)
    offset = speed_gs > OFFSET_SHARE * VELOCITY_LEAK_S * settings.trigger_g
    det.offset_count = det.offset_count + 1 if offset else 0
    if det.excursion_from >= 0:
        det.excursion_peak_gs = max(det.excursion_peak_gs, speed_gs)
        if speed_gs < det.excursion_peak_gs / 2:
            det.excursion_from, det.allowed_gs = -1, 2 * det.excursion_peak_gs
        elif number - det.excursion_from > RETURN_S * settings.rate_hz:
            return True
    elif speed_gs > EXCURSION_GS and speed_gs > det.allowed_gs:
        det.excursion_from, det.excursion_peak_gs = number, speed_gs
    return det.offset_count > OFFSET_FAULT_S * settings.rate_hz


@compiled
def velocity_holds(det: DetectorState, rate_hz: float) -> bool:
    return det.excursion_from >= 0 or det.offset_count > OFFSET_HELD_S * rate_hz


@compiled
def examine(arrays: BufferArrays) -> bool:
    """Take the baseline off new samples and release them. True if it stopped for a `repair`."""
    det, settings, cursor = arrays.detector[0], arrays.settings[0], arrays.cursor[0]
    rows, raw_g, motion_g, rate_hz = arrays.rows, arrays.raw_g, arrays.motion_g, settings.rate_hz
    if det.baseline_weight_s == 0:
        if cursor.stored < int(WARM_UP_S * rate_hz):
            return False
        _warm_up(det, settings, raw_g[: int(WARM_UP_S * rate_hz)])
    if not det.surveyed and not vibration.survey(arrays):
        return False
    det.surveyed = True
    leak = 1 - 1 / (VELOCITY_LEAK_S * rate_hz)
    oldest = rows[cursor.oldest_row % len(rows)].first

    while cursor.examined < cursor.stored:
        row = rows[cursor.examined_row % len(rows)]
        if cursor.examined == row.first + row.count:
            cursor.examined_row += 1
            continue
        if cursor.examined == row.first:
            arrays.detector_checkpoints[cursor.examined_row % len(rows)] = det
            if cursor.examined_row:
                ended = rows[(cursor.examined_row - 1) % len(rows)]
                end_second(det, settings, ended.high_g - ended.low_g)
                if (ended.high_g - ended.low_g) / 2 > QUIET_SHARE * settings.trigger_g:
                    if settings.learns_vibration and not det.unconfirmed:
                        vibration.learn(arrays, row.first)
                elif ended.count > WHOLE_SECOND_S * rate_hz:
                    det.vibration_g = det.vibration_peak_g = 0
            else:
                det.previous_g = raw_g[0]
            vibration.mark_rows(arrays, row.first)
            if abs(det.baseline_g - det.drift_reference_g) > settings.drift_g:
                row.flags |= state.DRIFT

        at = cursor.examined % len(raw_g)
        for number in range(cursor.examined, row.first + row.count):
            sample_g = np.float64(raw_g[at])
            motion_g[at] = a_g = sample_g - det.baseline_g
            at = at + 1 if at + 1 < len(raw_g) else 0
            row.flags |= _flatness_flags(det, settings, sample_g)
            _track_peak(det, settings, a_g)
            det.velocity_gs = leak * det.velocity_gs + a_g / rate_hz
            faulty, holds = _velocity_fails(det, settings, number), velocity_holds(det, rate_hz)
            if det.held_from < 0 and (det.unconfirmed or holds):
                det.held_from = number
            if det.unconfirmed:
                faulty |= _peak_fails(arrays, oldest, number + 1)
            if faulty:
                cursor.examined = number + 1
                return True
            if not det.unconfirmed and not holds:
                det.held_from, cursor.released = -1, number + 1
        cursor.examined = row.first + row.count
    return False
