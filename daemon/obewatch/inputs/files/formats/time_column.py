"""A table's time column, as evenly sampled runs of rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from obewatch.core.text import quoted
from obewatch.core.times import to_ns
from obewatch.core.units import NS
from obewatch.inputs.files import statements
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.tables import Column, Table
from obewatch.inputs.unit_names import g_per, split_unit

Seconds = NDArray[np.float64]

_TIME = re.compile(
    r"(?<![a-z])(time|date|elapsed|utc|zeit|temps|tiempo|sec(ond)?s?\b)|시간|시각|일시|時間|時刻|日時"
    r"|(rel|relative|abs|absolute|elapsed|local|unix)time|(?-i:[a-z]Time)",
    re.IGNORECASE,
)
_T_OR_S = re.compile(r"\W*(t|s|ms)(?![a-z0-9])", re.IGNORECASE)  # may also mean transverse or south
_COUNTER = re.compile(r"(no|n|i|idx|index|sample|step|#|번호|순번|番号)\.?", re.IGNORECASE)

_SECONDS_PER = {
    r"ms|msecs?|millis(econds?)?": 1e-3,
    r"[uμ]s|[uμ]secs?|micros(econds?)?": 1e-6,
    r"ns|nsecs?|nanos(econds?)?": 1e-9,
    r"min(utes?)?": 60.0,
    r"s|secs?|seconds?|초|秒": 1.0,
}
_UNIX_TIME_FROM_S = 1e8  # larger values are taken for Unix time; this is in 1973
_DAY_S = 86_400
_JITTER = 0.05  # the allowed unevenness, as a fraction of the time step


@dataclass(frozen=True)
class RowTiming:
    rate_hz: float
    runs: list[tuple[slice, int]]  # rows without a gap, and the time of the first
    dated: bool = False
    note: str = ""
    from_count: bool = False  # the column only counts the rows, and the rate is from elsewhere


def is_counter(table: Table, column: Column) -> bool:
    if column.holds_times or (column.heading and not _COUNTER.fullmatch(column.heading)):
        return False
    steps = np.diff(table.numbers(column))
    return int(np.sum(steps == 1)) > 0.9 * len(steps)


def _measures_motion(heading: str) -> bool:
    unit = split_unit(heading)[1]
    return bool(g_per(unit) or "/s" in unit)


def names_time(heading: str) -> bool:
    """Whether a heading may name a time column, like `Time (s)` or `t`, not `Time history (g)`."""
    return not _measures_motion(heading) and bool(_TIME.search(heading) or _T_OR_S.match(heading))


def is_time(table: Table, column: Column, *, first: bool) -> bool:
    """Whether a column holds times. If its cells and heading leave doubt, it must rise steadily."""
    heading = column.heading
    if column.holds_times or (names_time(heading) and _TIME.search(heading)):
        return True
    unnamed = not _measures_motion(heading) and split_direction(heading)[0] == "?"
    if not (names_time(heading) or (unnamed and first and len(table.columns) > 1)):
        return False
    steps = np.diff(table.numbers(column))
    return int(np.sum(steps > 0)) > max(1, 10 * int(np.sum(steps < 0)))


def timing(table: Table, column: Column, stated_hz: Callable[[], float | None]) -> RowTiming:
    """`stated_hz` is asked only if the column counts in no known unit."""
    if len(table.lines) < 2:
        raise table.error_at(0, "one row is not a record")
    if column.holds_times:
        return _from_date_times(table, column)
    values = np.array(table.numbers(column))
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise table.error_at(row, "this row has no time; give it one, or remove the row")
    words = re.findall(r"[^\W\d_]+", column.heading.casefold())
    named = (s for names, s in _SECONDS_PER.items() if any(re.fullmatch(names, w) for w in words))
    unit_s, step = next(named, None), float(np.median(np.diff(values)))
    if from_count := unit_s is None and step >= 1:
        if (rate_hz := stated_hz()) is None:
            raise table.error_at(
                0,
                f"column {column.place} rises by {step:g} a row, in no stated unit; "
                "head it as in time (ms), or give --rate",
            )
        values, unit_s = values - values[0], 1 / (step * rate_hz)
    unit_s = unit_s or 1.0
    first_s = values[0] * unit_s
    if not abs(first_s) + np.ptp(values) * unit_s < 2**62 / NS:
        raise table.error_at(0, f"{quoted(column.cells[0])} is not a time; state its unit")
    found = _runs(table, (values - values[0]) * unit_s, round(first_s * 1e6) * 1000)
    return RowTiming(*found, dated=first_s > _UNIX_TIME_FROM_S, from_count=from_count)


def _from_date_times(table: Table, column: Column) -> RowTiming:
    if not re.match(r"\d{4}\D", column.cells[0]):
        # A date like 01/02/2024 is ambiguous. The verdict needs no date, so only the time is used.
        seconds = np.array(
            [_time_of_day_s(table, row, cell) for row, cell in enumerate(column.cells)]
        )
        seconds = np.unwrap(seconds, period=_DAY_S)
        return RowTiming(*_runs(table, seconds - seconds[0], round(seconds[0] * 1e6) * 1000))
    datetimes = [_date_time(table, row, cell) for row, cell in enumerate(column.cells)]
    named = statements.zone_in(column.heading)
    titled = None if named or datetimes[0].tzinfo else statements.zone(table.titles)
    zone = named or titled or UTC
    times_ns = np.array([to_ns(m if m.tzinfo else m.replace(tzinfo=zone)) for m in datetimes])
    note = "" if datetimes[0].tzinfo or named else "its times name no zone, and are shown as UTC"
    note = f"its times are taken as {titled}, as a title says" if titled else note
    return RowTiming(*_runs(table, (times_ns - times_ns[0]) / NS, int(times_ns[0])), True, note)


def _time_of_day_s(table: Table, row: int, cell: str) -> float:
    match = re.search(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)", cell)
    if match is None:
        raise table.error_at(row, f"{quoted(cell)} has no time of day; correct it")
    return int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def _date_time(table: Table, row: int, cell: str) -> datetime:
    parts = re.fullmatch(r"(19\d\d|20\d\d)\D(\d+)\D(\d+)[T ]+(\d+)(:.*)", cell.upper())
    try:
        if parts:
            rest = parts[5].replace("UTC", "Z").replace(" ", "")
            return datetime.fromisoformat("{}-{:0>2}-{:0>2}T{:0>2}".format(*parts.groups()) + rest)
    except ValueError:
        pass
    raise table.error_at(row, f"{quoted(cell)} is not a time like 2016-09-12T11:32:54.01Z")


def _last_digit_s(seconds: Seconds) -> float:
    """The precision to which the times were written."""
    units = (10.0**-digits for digits in range(7))
    return next((u for u in units if np.abs(seconds - np.rint(seconds / u) * u).max() < 5e-7), 0)


def _runs(table: Table, seconds: Seconds, start_ns: int) -> tuple[float, list[tuple[slice, int]]]:
    def uneven(row: int, cause: str) -> Exception:
        advice = "write the times in full, or resample the record evenly"
        return table.error_at(row, f"{cause}; {advice}")

    steps = np.diff(seconds)
    for row in np.flatnonzero(steps <= 0)[:1]:
        raise uneven(row + 1, "the time repeats or goes back")
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    gaps = steps >= 1.5 * usual
    step = float(steps[~gaps].mean())
    rounding = _last_digit_s(seconds)
    tolerance = max(_JITTER * step, 1.001 * rounding if rounding < step / 3 else 0)
    irregular = ~gaps & (np.abs(steps - usual) > tolerance)
    if gaps.sum() > max(2, len(steps) / 10):  # so many gaps mean a second sample rate
        irregular |= gaps
    for row in np.flatnonzero(irregular)[:1]:
        raise uneven(row + 1, f"the time steps by {steps[row]:.6g} s, elsewhere by {usual:.6g} s")
    runs = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(gaps) + 1), len(seconds)])]

    def drift_s(rate_hz: float) -> Seconds:
        ticks = (seconds[run] - np.arange(run.stop - run.start) / rate_hz for run in runs)
        return np.concatenate([np.abs(offsets - offsets[0]) for offsets in ticks])

    # Take the rate with the fewest digits that fits the times.
    rates = [float(f"{1 / step:.{digits}g}") for digits in range(3, 13)]
    rate_hz = next((rate for rate in rates if drift_s(rate).max() <= tolerance), rates[-1])
    if (drift := drift_s(rate_hz)).max() > step / 2:
        raise uneven(int(drift.argmax()), "the sample rate changes about here")
    return rate_hz, [(run, start_ns + round(seconds[run.start] * 1e6) * 1000) for run in runs]
