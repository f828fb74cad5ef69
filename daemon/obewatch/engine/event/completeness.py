"""Whether an event's data are complete enough to say that a limit was not reached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obewatch.core.messages import Fault
from obewatch.core.packet import code_of
from obewatch.core.times import clock
from obewatch.core.units import NS
from obewatch.engine.bypass import BypassSpan, bypass_text
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.channel.state import (
    CAV,
    CLIPPED,
    DRIFT,
    FROZEN,
    NEVER,
    NOISY,
    SPIKE,
    STEP,
    STUCK,
    Records,
)
from obewatch.engine.event.totals import ComponentResult

QUIET_LEAD_S = 5  # A feed that has only just begun needs this much quiet before the trigger.
CLIP_BAND = 0.1  # Clipping counts only within this share of a channel's range from its extremes.


class DataProblem(NamedTuple):
    fault: Fault | None
    text: str
    incomplete: bool = True  # Otherwise it is only a remark, and the data still count as complete.


class Suspicion(NamedTuple):
    """A problem that a cross-check has found in these channels."""

    channels: Sequence[str]
    problem: DataProblem


_SPAN_PROBLEMS = (
    DataProblem("overlap", "got two different sets of samples for the same time"),
    DataProblem("uncalibrated", "has no calibration for its samples"),
    DataProblem("calibrating", "carries a calibration signal, which was left out,"),
    DataProblem("clipped", "is flagged by its recorder as saturated or clipped"),
    DataProblem("wrong_rate", "has a wrong or changed sample rate", incomplete=False),
    DataProblem("bad_time", "has doubtful timing", incomplete=False),
)


@dataclass(frozen=True)
class Window:
    """The time that an event's data must cover."""

    start_s: int
    stop_s: int
    shaking_s: Records  # each second in which any channel was above the trigger
    trigger_g: float
    open: bool = False
    whole_input: bool = False  # a file's data need only begin and end in quiet


def after_bypasses(spans: Sequence[BypassSpan], window: Window) -> tuple[Window, list[DataProblem]]:
    """The time that a sensor must still cover, and a word on each of its bypasses.

    After a bypass, it needs only as much quiet before the shaking as a feed that has just begun.
    """
    first_s = int(window.shaking_s[0]) if len(window.shaking_s) else window.stop_s
    problems = []
    for span in spans:
        if in_time := span.stop_ns // NS + QUIET_LEAD_S <= first_s:
            window = replace(window, start_s=max(window.start_s, span.stop_ns // NS))
        problems.append(DataProblem(None, bypass_text(span.bypass), incomplete=not in_time))
    return window, problems


def component_problems(
    component: ComponentResult, components: Sequence[ComponentResult], window: Window
) -> Iterator[DataProblem]:
    name, rows = code_of(component.id), component.rows
    if rows is not None and rows[0]["second"] < window.start_s <= rows[-1]["second"]:
        rows = rows[rows["second"] >= window.start_s]  # The others came before a bypass.
    for span in {span.fault: span for span in reversed(component.fault_spans)}.values():
        [problem] = (each for each in _SPAN_PROBLEMS if each.fault == span.fault)
        at_ns = max(span.start_ns, window.start_s * NS)
        yield problem._replace(text=f"{name} {problem.text} at {clock(at_ns)}")
    if rows is None or component.rate_hz is None:
        if not window.open:
            yield DataProblem("stale", f"{name} has no data")
        return
    yield from _coverage(component, components, rows, component.rate_hz, window)
    yield from _flags(name, rows, component.rate_hz, window)
    if component.cav_bound_gs is not None and component.total is not None:
        text = (
            f"{name} carries steady vibration of up to {rows['vibration_g'].max():.2g} g, which is "
            f"left out: the ground's CAV is {component.total[CAV]:.3g} to "
            f"{max(component.cav_bound_gs, component.total[CAV]):.3g} g·s"
        )
        yield DataProblem(
            "noisy" if (rows["flags"] & NOISY).any() else None, text, incomplete=False
        )
    if component.rate_hz < 100:
        text = f"{name} has only {component.rate_hz:g} samples a second, so its peaks may read low"
        yield DataProblem("low_rate", text, incomplete=False)


def sensor_problems(components: Sequence[ComponentResult], window: Window) -> Iterator[DataProblem]:
    if window.open:
        return
    if len(components) < 3:
        text = f"only {len(components)} of 3 components" if components else "no data"
        yield DataProblem("stale", text)
    elif (verticals := sum(each.vertical for each in components)) == 0:
        yield DataProblem(None, "no component is known to be the vertical")
    elif len(components) - verticals < 2:
        yield DataProblem(None, "fewer than two components are horizontal")


def _coverage(
    component: ComponentResult,
    components: Sequence[ComponentResult],
    rows: Records,
    rate_hz: float,
    window: Window,
) -> Iterator[DataProblem]:
    name, step_ns = code_of(component.id), NS / rate_hz
    start_ns = int(rows[0]["start_ns"])
    end_ns = int(rows[-1]["end_ns"] - (rows[-1]["count"] - rows[-1]["summed"]) * step_ns)
    onset_ns = int(rows["loud_ns"].min())
    first_s, last_s = window.shaking_s[[0, -1]] if len(window.shaking_s) else (NEVER, -NEVER)

    if window.whole_input:
        began_in_time = start_ns < first_s * float(NS) and onset_ns - start_ns >= NS
        ended_in_time = rows[-1]["second"] > last_s
        if motion := component.motion:
            last_second_g = motion.acceleration_g[-int(rate_hz) :]
            loud_g = window.trigger_g + rows[-1]["vibration_peak_g"]
            ended_in_time &= not (abs(last_second_g) > loud_g).any()
    else:
        lead_s = min(first_s - start_ns / NS, (onset_ns - start_ns) / NS)
        began_in_time = start_ns - window.start_s * NS < step_ns + ALLOWANCE_NS or (
            rows[0]["first"] == 0 and lead_s >= QUIET_LEAD_S
        )
        began_in_time &= rows[0]["second"] < first_s or rows[0]["run_first"] < rows[0]["first"]
        ended_in_time = window.open or window.stop_s * NS - end_ns <= ALLOWANCE_NS + step_ns / 2
    # A file whose channels begin or end together was cut so, and its sensor has no fault.
    if not began_in_time and window.whole_input and _together(components, 0, "start_ns"):
        text = (
            f"{name}'s record begins in shaking, at {clock(start_ns)}, too late to show the onset"
        )
        yield DataProblem(None, text)
    elif not began_in_time:
        yield DataProblem("gap", f"{name} begins at {clock(start_ns)}, too late to show the onset")
    if not ended_in_time and window.whole_input and _together(components, -1, "end_ns"):
        text = f"{name}'s record ends at {clock(end_ns)}, before the shaking had ended"
        yield DataProblem(None, text)
    elif not ended_in_time:
        yield DataProblem("stale", f"{name} stops at {clock(end_ns)}, before the shaking had ended")

    missing_ns = rows["start_ns"][1:] - rows["end_ns"][:-1]
    if len(gaps := np.flatnonzero(missing_ns > step_ns / 2)):
        total_s, at = missing_ns[gaps].sum() / NS, clock(rows["end_ns"][gaps[0]])
        extent = f"a gap of {total_s:.3g} s" if len(gaps) == 1 else f"{len(gaps)} gaps, the first"
        yield DataProblem("gap", f"{name} has {extent} at {at}")


def _together(components: Sequence[ComponentResult], row: int, key: str) -> bool:
    return bool(np.ptp([each.rows[row][key] for each in components if each.rows is not None]) < NS)


def _flags(name: str, rows: Records, rate_hz: float, window: Window) -> Iterator[DataProblem]:
    second, flags = rows["second"], rows["flags"]
    shaking = np.isin(second, window.shaking_s)
    near_shaking = np.isin(second, window.shaking_s[:, None] + [-1, 0, 1])
    flat = (rows["low_g"] == rows["high_g"]) & (rows["count"] >= rate_hz / 2)
    stuck = flat & shaking
    if rows["low_g"].min() == rows["high_g"].max():
        stuck |= True
    elif not window.whole_input:
        stuck |= (flags & STUCK > 0) | (flags & FROZEN > 0) & near_shaking
    elif not flat[:2].any():  # a computed record is flat wherever it is quiet
        padding = np.logical_and.accumulate(flat[::-1])[::-1]
        stuck |= (flags & STUCK > 0) & ~padding | (flags & FROZEN > 0) & near_shaking
    # Coarse counts can repeat at any crest, but a sensor clips only at its extremes.
    low, high = rows["low_g"].min(), rows["high_g"].max()
    extreme = np.minimum(rows["low_g"] - low, high - rows["high_g"]) <= CLIP_BAND * (high - low)

    findings: list[tuple[Fault, Records, str, Records | bool]] = [
        ("clipped", (flags & CLIPPED > 0) & extreme, "is clipped", True),
        ("stuck", stuck, "is stuck at one value", True),
        ("step", flags & STEP > 0, "has a step in its resting level", near_shaking),
        ("spike", flags & SPIKE > 0, "has a spike, which was removed,", near_shaking),
        ("drift", flags & DRIFT > 0, "has a drifting resting level", False),
    ]
    for fault, found, text, incomplete_where in findings:
        if found.any():
            at = clock(rows["start_ns"][found.argmax()])
            yield DataProblem(
                fault, f"{name} {text} at {at}", bool((found & incomplete_where).any())
            )
