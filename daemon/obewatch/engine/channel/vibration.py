"""Steady vibration: when a channel is taken to carry some, and how much.

No sample is changed. The level that is learned here raises the trigger and the CAV gate, and is
taken out of CAV by `seconds`. It stays as it is while shaking hides it. A channel without steady
vibration has a level of zero, and is judged exactly as it was recorded.
"""

import math

import numpy as np

from obewatch.engine.channel import state, steadiness
from obewatch.engine.channel.ring import read
from obewatch.engine.channel.state import (
    BufferArrays,
    BufferSettings,
    DetectorState,
    Records,
    Samples,
)
from obewatch.engine.channel.steadiness import BAND_HZ, level_g
from obewatch.measures.compiled import compiled

# The tests. docs/signal-tests.md gives the nearest that a real record comes to each.
MAX_BAND_SHARE = 0.012  # with less of its amplitude under 10 Hz, all of a signal is machinery
MAX_IMPURITY = 0.1  # and so it is if it is this close to one sine
MIN_PROMINENCE = 400.0  # a line this far above its neighbours is machinery, even in an earthquake
HINT_PROMINENCE = 20.0  # one this far above is sought again in two seconds, where half will do
BLOCKS = 8  # a level is steady if this many blocks agree: short ones closely, or long ones roughly
BLOCKS_S, MAX_SPREADS = (1, 4, 15, 60), (1.06, 1.18, 1.35, 2.0)
# Long shaking comes from a large earthquake, and so has slow motion in it. With less than this
# share under this frequency in every block of 1 s, the blocks need only agree very roughly.
MAX_SLOW_SHARE, SLOW_HZ, MAX_QUICK_SPREAD = 0.015, 3.0, 3.0

ONSET_S = 0.4  # the tests get this much of a new peak; a sudden one is held as long in any case
ONSET_HZ = 6.0  # a slower sine makes too few cycles in that time
TONE_S, TONE_HZ = 3, 0.8  # so it is given this long, and must be at least this fast
HIGHEST_LINE_HZ = 250  # bounds the work at high sample rates
IN_BAND_GATES = 1.8  # under 10 Hz, an amplitude past this many CAV gates is taken for shaking
MAX_FREE_FIELD_G = 0.2  # no machine shakes open ground by more, so that is left to the cross-checks
FILE_SHARE = 0.9  # of the design PGA; in a file, a sine past this is a test signal
SINE_CREST = 1.2  # a sine peaks within this many times its amplitude, and random motion does not
PEAK_MARGIN = 0.75  # random peaks will pass those seen by this share of their excess over a sine's
FADE, PEAK_FADE = 0.95, 0.99  # a level rises at once, but falls only thus, since machines beat
STOPPED_S, STOPPED_SHARE = 4, 0.5  # a machine has slowed if this long has under this share of it
CALM_S = 5  # a feed that stays under the trigger for longer has begun in quiet
UNSTEADY_SPREAD = 3.0  # a feed whose first seconds differ by more has begun in an earthquake
FIRST_BLOCK_S, FIRST_SPREAD = 4, 1.4  # laxer for a feed's first blocks, which get no second try
GROUND_CREST = 3.5  # a second of shaking seldom peaks at more than this many times its RMS


@compiled
def _raise_to(
    det: DetectorState, settings: BufferSettings, peak_g: float, amplitude_g: float
) -> bool:
    """Adopt a level, unless its random peaks could hide shaking of the design PGA."""
    peak_g += PEAK_MARGIN * max(peak_g - amplitude_g, 0)
    if peak_g - amplitude_g > settings.design_pga_g:
        return False
    if amplitude_g > MAX_FREE_FIELD_G and math.isfinite(settings.noisy_g):
        return False
    if settings.whole_file and amplitude_g > FILE_SHARE * settings.design_pga_g:
        return False
    det.vibration_peak_g = max(peak_g, PEAK_FADE * det.vibration_peak_g)
    det.vibration_g = max(amplitude_g, FADE * det.vibration_g)
    return True


@compiled
def _adopt(
    det: DetectorState, settings: BufferSettings, samples_g: Samples, frequency_hz: float
) -> bool:
    """Take all of these samples for machinery, if they are not too strong to be."""
    # An earthquake may have begun in the last quarter, too late for the tests to have seen it.
    peak_g, amplitude_g = level_g(samples_g[: len(samples_g) - len(samples_g) // 4])
    test_signal = settings.whole_file and peak_g < SINE_CREST * amplitude_g
    strong = amplitude_g > IN_BAND_GATES * settings.gate_g
    if frequency_hz <= BAND_HZ and (test_signal or strong):
        return False
    return _raise_to(det, settings, peak_g, amplitude_g)


@compiled
def _sine_hz(samples_g: Samples, rate_hz: float) -> float:
    """The frequency of the samples if they are a sine, or else 0."""
    pure = steadiness.impurity(samples_g) < MAX_IMPURITY
    return steadiness.tone_hz(samples_g, rate_hz) if pure else 0.0


@compiled
def _machine_hz(samples_g: Samples, rate_hz: float) -> float:
    """Infinite if the samples are above the band, the frequency of a quick sine, or else 0."""
    if steadiness.band_share(samples_g, rate_hz, BAND_HZ) < MAX_BAND_SHARE:
        return math.inf
    frequency_hz = _sine_hz(samples_g, rate_hz)
    return frequency_hz if frequency_hz >= ONSET_HZ else 0.0


@compiled
def _adopt_lines(det: DetectorState, settings: BufferSettings, samples_g: Samples) -> float:
    """Take the lines of one or two seconds for machinery. Returns the greatest prominence."""
    seconds = round(len(samples_g) / settings.rate_hz)
    bins = min(len(samples_g) // 2, HIGHEST_LINE_HZ * seconds) + 1
    power_g2, _ = steadiness.power_spectrum(samples_g, bins)
    peak_g = sum_g2 = greatest = 0.0
    for k in range(int(BAND_HZ * seconds) + 1, len(power_g2) - 1):
        line_g2 = power_g2[k - 1] + power_g2[k] + power_g2[k + 1]
        if line_g2 >= (state.QUIET_SHARE * settings.trigger_g) ** 2:
            prominence = steadiness.prominence(power_g2, k)
            greatest = max(greatest, prominence)
            if prominence > MIN_PROMINENCE / seconds:
                peak_g, sum_g2 = peak_g + math.sqrt(line_g2), sum_g2 + line_g2
    if sum_g2 > det.vibration_g**2:
        _raise_to(det, settings, peak_g, math.sqrt(sum_g2))
    return greatest


@compiled
def _follow_slowing(det: DetectorState, samples_g: Samples) -> None:
    left = level_g(samples_g)[1] / det.vibration_g
    if left < STOPPED_SHARE:
        kept = 0.0 if det.quiet_needed_s else left  # after shaking, what is left may be its coda
        det.vibration_g *= kept
        det.vibration_peak_g *= kept


@compiled
def slow_share(raw_g: Samples, stop: int, rate_hz: float, enough: float) -> float:
    """The greatest share under SLOW_HZ in the seconds before `stop`. It gives up past `enough`."""
    count, share = round(rate_hz), 0.0
    for end in range(stop, stop - BLOCKS * count, -count):
        share = max(share, steadiness.band_share(read(raw_g, end - count, end), rate_hz, SLOW_HZ))
        if share > enough:
            break
    return share


@compiled
def _steady_s(raw_g: Samples, first: int, stop: int, rate_hz: float) -> int:
    """For how many seconds before `stop` the samples are known to have been steady, or 0."""
    count = round(rate_hz)
    seconds = (stop - first) // count
    if seconds >= TONE_S and _sine_hz(read(raw_g, stop - TONE_S * count, stop), rate_hz) >= TONE_HZ:
        return TONE_S
    for n in range(len(BLOCKS_S)):
        block_s, limit = BLOCKS_S[n], MAX_SPREADS[n]
        due = seconds >= BLOCKS * block_s and stop // count % block_s == 0
        if due and steadiness.spread(raw_g, stop, block_s * count, BLOCKS, limit) <= limit:
            return BLOCKS * block_s
    if seconds >= BLOCKS and slow_share(raw_g, stop, rate_hz, MAX_SLOW_SHARE) < MAX_SLOW_SHARE:
        spread = steadiness.spread(raw_g, stop, count, BLOCKS, MAX_QUICK_SPREAD)
        return BLOCKS if spread <= MAX_QUICK_SPREAD else 0
    return 0


@compiled
def _adopt_on_a_floor(arrays: BufferArrays, first: int, stop: int) -> bool:
    """A machine can shake a floor far harder than open ground, but must stay level for longer."""
    det, settings, raw_g = arrays.detector[0], arrays.settings[0], arrays.raw_g
    size, limit = BLOCKS_S[1] * round(settings.rate_hz), MAX_SPREADS[1]
    if math.isfinite(settings.noisy_g) or settings.whole_file or stop - first < BLOCKS * size:
        return False
    if steadiness.spread(raw_g, stop, size, BLOCKS, limit) > limit:
        return False
    return _adopt(det, settings, read(raw_g, stop - BLOCKS * size, stop), math.inf)


@compiled
def learn(arrays: BufferArrays, stop: int) -> None:
    """Follow the vibration as a second ends at `stop`."""
    det, settings, raw_g = arrays.detector[0], arrays.settings[0], arrays.raw_g
    count, rate_hz = round(settings.rate_hz), settings.rate_hz
    first = max(arrays.cursor[0].forgotten, arrays.cursor[0].stored - len(raw_g))
    if stop - first < count:
        return
    if det.vibration_g:
        _follow_slowing(det, read(raw_g, max(first, stop - STOPPED_S * count), stop))
    second_g = read(raw_g, stop - count, stop)
    frequency_hz = _machine_hz(second_g, rate_hz)
    if frequency_hz and _adopt(det, settings, second_g, frequency_hz):
        return
    steady_s = _steady_s(raw_g, first, stop, rate_hz)
    if steady_s and _adopt(det, settings, read(raw_g, stop - steady_s * count, stop), BAND_HZ):
        return
    if steady_s and _adopt_on_a_floor(arrays, first, stop):
        return
    if _adopt_lines(det, settings, second_g) > HINT_PROMINENCE and stop - first >= 2 * count:
        _adopt_lines(det, settings, read(raw_g, stop - 2 * count, stop))


@compiled
def mark_rows(arrays: BufferArrays, from_sample: int) -> None:
    """Give the present level to the rows from this sample's to the one being examined."""
    det, cursor, rows = arrays.detector[0], arrays.cursor[0], arrays.rows
    for number in range(cursor.examined_row, cursor.oldest_row - 1, -1):
        row = rows[number % len(rows)]
        row.vibration_g, row.vibration_peak_g = det.vibration_g, det.vibration_peak_g
        if det.vibration_peak_g > arrays.settings[0].noisy_g:
            row.flags |= state.NOISY
        if row.first <= from_sample:
            return


@compiled
def screen_onset(arrays: BufferArrays, first: int, stop: int) -> bool:
    """Test a peak that would open an event. True while it must wait for the tests to see enough.

    If it is a machine starting, the level is raised from the first held sample on.
    """
    det, settings = arrays.detector[0], arrays.settings[0]
    count = round(ONSET_S * settings.rate_hz)
    if stop - first < count:
        return False
    samples_g = read(arrays.raw_g, stop - count, stop)
    frequency_hz = _machine_hz(samples_g, settings.rate_hz)
    if stop - det.held_from < count:
        weak = det.held_peak_g - det.vibration_peak_g < settings.design_pga_g
        return bool(weak and (frequency_hz or det.vibration_g))
    if frequency_hz and _adopt(det, settings, samples_g, frequency_hz):
        mark_rows(arrays, det.held_from)
    return False


@compiled
def survey(arrays: BufferArrays) -> bool:
    """Find the vibration that was there before the first sample. False while more are needed."""
    det, settings, raw_g = arrays.detector[0], arrays.settings[0], arrays.raw_g
    count, stored = round(settings.rate_hz), arrays.cursor[0].stored
    det.vibration_g, det.vibration_peak_g, loud = 0, 0, False
    for seconds in range(1, BLOCKS * FIRST_BLOCK_S + 1):
        stop = seconds * count
        if stored < stop:
            return False
        peak_g, amplitude_g = level_g(raw_g[stop - count : stop])
        loud |= peak_g > settings.trigger_g
        if peak_g <= state.QUIET_SHARE * settings.trigger_g or (seconds > CALM_S and not loud):
            break
        learn(arrays, stop)
        if det.vibration_g and peak_g <= settings.trigger_g + det.vibration_peak_g:
            settings.began_shaking = False
            break
        too_strong = amplitude_g > IN_BAND_GATES * settings.gate_g + det.vibration_g
        if too_strong or steadiness.spread(raw_g, stop, count, seconds, math.inf) > UNSTEADY_SPREAD:
            break
    else:
        if steadiness.spread(raw_g, stop, FIRST_BLOCK_S * count, BLOCKS, math.inf) <= FIRST_SPREAD:
            settings.began_shaking = not _adopt(det, settings, raw_g[:stop], BAND_HZ)
    return True


def cav_bound_gs(arrays: BufferArrays, rows: Records) -> float | None:
    """The most standardized CAV that the ground can have made, behind these seconds' vibration.

    The mean of |a| is at most the RMS, and the ground's power is what the vibration leaves.
    """
    if not rows["vibration_g"].any():
        return None
    rate_hz, gate_g = arrays.settings[0].rate_hz, arrays.settings[0].gate_g
    vibration_g, second = rows["vibration_g"].copy(), rows["second"]
    if len(loud_s := second[rows["loud_ns"] != state.NEVER]):
        # Shaking hides that a machine has tripped, so only what outlasts the shaking is credited.
        during = (second >= loud_s[0]) & (second <= loud_s[-1] + 2 * STOPPED_S)
        vibration_g[during] = np.minimum.accumulate(vibration_g[during][::-1])[::-1]
    peak_g = rows["peak_g"] - np.where(vibration_g > 0, rows["vibration_peak_g"], 0)
    rms_g = np.sqrt(np.maximum(rows["sum_g2"] / rows["summed"] - vibration_g**2 / 2, 0))
    may_pass = (peak_g > gate_g) | (rows["vibration_g"] > 0) & (GROUND_CREST * rms_g > gate_g)
    return float(np.minimum(rms_g * rows["summed"], rows["sum_g"])[may_pass].sum() / rate_hz)
