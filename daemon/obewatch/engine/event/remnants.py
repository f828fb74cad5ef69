"""Seconds in which the rest of a known fault may lie under the shaking.

Such seconds are measured, but prove nothing unless a witness exceeds too. A sound record has none.
"""

from collections.abc import Sequence

import numpy as np

from obewatch.engine.channel.segment import runs_of
from obewatch.engine.channel.state import NEVER, Records
from obewatch.engine.event.axes import LASTING_SHARE, MAX_GROWTH, SuspectSignal, growth
from obewatch.engine.event.totals import ComponentResult, peaks_by_second_g
from obewatch.engine.evidence import Motion

AFTER_GLITCH_S = 8  # a transient's tail may last this long
MAX_LOPSIDED = 1 / 4  # Σa over Σ|a| in a second; shaking swings both ways, and a remnant does not
TIMES_OTHER_AXES = 3.0  # faults come in trains, so a faulty channel may not stand out by more
MIN_FAULT_S = 3  # a shorter suspect signal may be an earthquake's own onset
DROWNED_TIMES = 5.0  # a fault adds 2 % to the RMS of shaking that is this many times its size


def remnant_s(
    components: Sequence[ComponentResult], signals: Sequence[SuspectSignal]
) -> dict[str, set[int]]:
    """By channel, for those of one sensor that have any."""
    rows_of = {each.id: each.rows for each in components if each.rows is not None}
    glitch_s = {second for each in components for second in each.glitch_s}
    # A glitch may strike every axis, and be found only on those where it outgrew the shaking.
    tails_s = {s + later for s in glitch_s for later in range(AFTER_GLITCH_S + 1)}
    known_s = glitch_s.union(*(signal.seconds for signal in signals))
    found = {}
    for each in (each for each in components if each.id in rows_of):
        rows = rows_of[each.id]
        seconds = tails_s & _lopsided_s(each.motion) if tails_s and each.motion else set()
        own = [signal for signal in signals if each.id in signal.channels and not signal.built_up]
        if faults_s := each.glitch_s + [signal.start_s for signal in own]:
            others = [other for other in rows_of.values() if other is not rows]
            seconds |= _standing_out_s(rows[rows["second"] >= min(faults_s)], others)
        seconds |= _abrupt_runs_s(each, known_s)
        for signal in (signal for signal in own if len(signal.seconds) >= MIN_FAULT_S):
            seconds |= _outgrown_s(signal, rows)
        if seconds := seconds.intersection(rows["second"][rows["loud_ns"] != NEVER].tolist()):
            found[each.id] = seconds
    return found


def _lopsided_s(motion: Motion) -> set[int]:
    seconds, samples_g = motion.sample_seconds(), np.nan_to_num(motion.acceleration_g)
    net_g, sum_g = (np.bincount(seconds - seconds[0], a) for a in (samples_g, np.abs(samples_g)))
    return set((seconds[0] + np.flatnonzero(np.abs(net_g) > MAX_LOPSIDED * sum_g)).tolist())


def _standing_out_s(rows: Records, others: Sequence[Records]) -> set[int]:
    peaks_g = peaks_by_second_g(others)
    return {
        second
        for second, peak_g in rows[["second", "peak_g"]].tolist()
        if peak_g > TIMES_OTHER_AXES * peaks_g.get(second, 0.0)
    }


def _abrupt_runs_s(component: ComponentResult, fault_s: set[int]) -> set[int]:
    """Loud seconds that began at full size and ran into a fault, and so are more of it."""
    rows, motion, found = component.rows, component.motion, set[int]()
    if not fault_s or rows is None or motion is None:
        return found
    seconds = motion.sample_seconds()
    for first, stop in runs_of(np.isin(seconds, rows["second"][rows["loud_ns"] != NEVER])):
        if fault_s.isdisjoint(range(seconds[first], seconds[stop - 1] + 1)):
            continue
        if growth(motion.acceleration_g, first, stop, motion.rate_hz) > MAX_GROWTH:
            run = rows[(rows["second"] >= seconds[first]) & (rows["second"] <= seconds[stop - 1])]
            rms_g = np.sqrt(run["sum_g2"] / run["summed"])
            found.update(run["second"][rms_g < DROWNED_TIMES * rms_g[:2].max()].tolist())
    return found


def _outgrown_s(signal: SuspectSignal, rows: Records) -> set[int]:
    """After a fault, the seconds until the channel is too quiet to be carrying it still."""
    rows = rows[rows["second"] >= signal.seconds.stop]
    fault_g = signal.along_g[-2] / len(signal.channels) ** 0.5  # its last second may be a part
    times = np.sqrt(rows["sum_g2"] / rows["summed"]) / fault_g
    lasting = np.logical_and.accumulate(times > LASTING_SHARE)
    return set(rows["second"][lasting & (times < DROWNED_TIMES)].tolist())
