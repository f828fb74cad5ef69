"""Whether an event's data are whole enough to say that a limit was not reached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obewatch.core.messages import Fault
from obewatch.core.packet import code_of
from obewatch.core.times import clock
from obewatch.core.units import NS
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import (
    CLIPPED,
    DRIFT,
    FROZEN,
    NEVER,
    PGA,
    SPIKE,
    STEP,
    STUCK,
    Records,
)
from obewatch.engine.event.totals import ComponentResult

QUIET_LEAD_S = 5  # enough, from a feed that has only just begun
CLIP_BAND = 0.1  # of a channel's range in the event
DEAD_SHARE = 0.01  # of the strongest component's peak: what leaks across a sensor's axes
_MARKS: dict[Fault, tuple[str, bool]] = {
    "overlap": ("got two different sets of samples for the same time", True),
    "uncalibrated": ("has no calibration for its samples", True),
    "wrong_rate": ("has a wrong or changed sample rate", False),
    "bad_time": ("has doubtful timing", False),
}


class DataProblem(NamedTuple):
    fault: Fault | None
    text: str
    spoils: bool = True  # whether it leaves the data incomplete


@dataclass(frozen=True)
class Window:
    """The time that an event's data must cover."""

    start_s: int
    stop_s: int
    loud_s: Records  # each second in which any channel passed the trigger
    trigger_g: float
    open: bool = False
    whole_input: bool = False  # a file's data need only begin and end in quiet


def component_problems(part: ComponentResult, window: Window) -> Iterator[DataProblem]:
    name, rows = code_of(part.id), part.rows
    for mark in {mark.fault: mark for mark in reversed(part.marks)}.values():
        text, spoils = _MARKS[mark.fault]
        at_ns = max(mark.start_ns, window.start_s * NS)
        yield DataProblem(mark.fault, f"{name} {text} at {clock(at_ns)}", spoils)
    if rows is None or part.rate_hz is None:
        if not window.open:
            yield DataProblem("stale", f"{name} has no data")
        return
    yield from _coverage(name, part, rows, part.rate_hz, window)
    yield from _flags(name, rows, part.rate_hz, window)
    if part.rate_hz < 100:
        text = f"{name} has only {part.rate_hz:g} samples a second, so its peaks may read low"
        yield DataProblem("low_rate", text, spoils=False)


def sensor_problems(parts: Sequence[ComponentResult], window: Window) -> Iterator[DataProblem]:
    if window.open:
        return
    if len(parts) < 3:
        text = f"only {len(parts)} of 3 components" if parts else "no data"
        yield DataProblem("stale", text)
    elif (verticals := sum(part.vertical for part in parts)) == 0:
        yield DataProblem(None, "no component is known to be the vertical")
    elif len(parts) - verticals < 2:
        yield DataProblem(None, "fewer than two components are horizontal")


def dead_channel_problems(
    part: ComponentResult, parts: Sequence[ComponentResult], window: Window
) -> Iterator[DataProblem]:
    """A dead component may still send its digitiser's noise."""
    peaks_g = [each.total[PGA] for each in parts if each.total is not None]
    moved = [peak_g for peak_g in peaks_g if peak_g > window.trigger_g]
    floor_g = min(DEAD_SHARE * max(moved, default=0), window.trigger_g)
    if not window.open and part.total is not None and 0 < part.total[PGA] < floor_g:
        text = f"{code_of(part.id)} shows none of the shaking, and may be dead"
        # One axis moving alone is a knock or a test signal, and says little of the others.
        yield (
            DataProblem("stuck", text) if len(moved) > 1 else DataProblem(None, text, spoils=False)
        )


def _coverage(
    name: str, part: ComponentResult, rows: Records, rate_hz: float, window: Window
) -> Iterator[DataProblem]:
    step_ns = NS / rate_hz
    start_ns = int(rows[0]["start_ns"])
    end_ns = int(rows[-1]["end_ns"] - (rows[-1]["count"] - rows[-1]["summed"]) * step_ns)
    loud_ns = int(rows["loud_ns"].min())
    first_loud_s, last_loud_s = window.loud_s[[0, -1]] if len(window.loud_s) else (NEVER, -NEVER)

    if window.whole_input:
        began_in_time = start_ns < first_loud_s * float(NS) and loud_ns - start_ns >= NS
        tail = (
            part.motion.acceleration_g[-int(rate_hz) :] if part.motion else np.zeros(1, np.float32)
        )
        ended_in_time = (
            rows[-1]["second"] > last_loud_s and not (abs(tail) > window.trigger_g).any()
        )
    else:
        lead_s = min(first_loud_s - start_ns / NS, (loud_ns - start_ns) / NS)
        began_in_time = start_ns - window.start_s * NS < step_ns + ALLOWANCE_NS or (
            rows[0]["first"] == 0 and lead_s >= QUIET_LEAD_S
        )
        began_in_time &= rows[0]["second"] < first_loud_s or rows[0]["run_first"] < rows[0]["first"]
        ended_in_time = window.open or window.stop_s * NS - end_ns <= ALLOWANCE_NS + step_ns / 2
    if not began_in_time:
        yield DataProblem("gap", f"{name} begins at {clock(start_ns)}, too late to show the onset")
    if not ended_in_time:
        yield DataProblem("stale", f"{name} stops at {clock(end_ns)}, before the shaking had ended")

    missing_ns = rows["start_ns"][1:] - rows["end_ns"][:-1]
    if len(gaps := np.flatnonzero(missing_ns > step_ns / 2)):
        total_s, at = missing_ns[gaps].sum() / NS, clock(rows["end_ns"][gaps[0]])
        extent = f"a gap of {total_s:.3g} s" if len(gaps) == 1 else f"{len(gaps)} gaps, the first"
        yield DataProblem("gap", f"{name} has {extent} at {at}")


def _flags(name: str, rows: Records, rate_hz: float, window: Window) -> Iterator[DataProblem]:
    second, flags = rows["second"], rows["flags"]
    loud = np.isin(second, window.loud_s)
    near_loud = loud | np.isin(second - 1, window.loud_s) | np.isin(second + 1, window.loud_s)
    flat = (rows["low_g"] == rows["high_g"]) & (rows["count"] >= rate_hz / 2)
    stuck = flat & loud
    if rows["low_g"].min() == rows["high_g"].max():
        stuck |= True
    elif not window.whole_input:
        stuck |= (flags & STUCK > 0) | (flags & FROZEN > 0) & near_loud
    elif not flat[:2].any():  # a computed record is flat wherever it is quiet
        padding = np.logical_and.accumulate(flat[::-1])[::-1]
        stuck |= (flags & STUCK > 0) & ~padding | (flags & FROZEN > 0) & near_loud
    # Coarse counts can repeat at any crest, but a sensor clips only at its extremes.
    low, high = rows["low_g"].min(), rows["high_g"].max()
    extreme = np.minimum(rows["low_g"] - low, high - rows["high_g"]) <= CLIP_BAND * (high - low)

    findings: list[tuple[Fault, Records, str, Records | bool]] = [
        ("clipped", (flags & CLIPPED > 0) & extreme, "is clipped", True),
        ("stuck", stuck, "is stuck at one value", True),
        ("step", flags & STEP > 0, "has a step in its resting level", near_loud),
        ("spike", flags & SPIKE > 0, "has a spike, which was removed,", near_loud),
        ("drift", flags & DRIFT > 0, "has a drifting resting level", False),
    ]
    for fault, found, text, spoiling in findings:
        if found.any():
            at = clock(rows["start_ns"][found.argmax()])
            yield DataProblem(fault, f"{name} {text} at {at}", bool((found & spoiling).any()))
