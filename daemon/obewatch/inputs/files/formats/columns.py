"""Plain CSV or text: a column for each component, with or without a column of times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, Options, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.time_column import (
    Timing,
    is_counter,
    is_time,
    names_time,
    timing,
)
from obewatch.inputs.files.tables import STATED, Column, Table, find_layout, read_table
from obewatch.inputs.unit_names import g_per, integrations, split_unit

_FEWEST_ROWS = 20
_SUMMARY = re.compile(
    r"^\W*(period|freq|f\b|주기|주파수|진동수|周期|周波数|振動数)"
    r"|(?<![a-z])(psa|sa|pga|cav|lat|latitude|magnitude)(?![a-z])",
    re.IGNORECASE,
)
_ACCELERATION = re.compile(r"^acc|accel|가속도|加速度", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])(vel|disp)|(?<!가)속도|변위|(?<!加)速度|変位", re.IGNORECASE
)
_FIGURE = r"(\d*[.,]?\d+(?:e-?\d+)?) *([a-z]*)"
_RATE = re.compile(
    STATED.format(r"sampl\w+[ _](?:rate|freq\w*)|rate(?:_hz)?|fs|sps|샘플링\w*") + _FIGURE,
    re.IGNORECASE,
)
_STEP = re.compile(
    STATED.format(r"dt|delta|time[ _]step|sampl\w+[ _]interval(?:_s)?") + _FIGURE, re.IGNORECASE
)


def recognise(text: str) -> Literal["record", "numbers", "summary"] | None:
    """Whether a table's headings say that it is a record, say nothing, or say that it is not."""
    layout = find_layout(text)
    if layout is None:
        return None
    if any(map(_SUMMARY.search, layout.headings)):
        return "summary"
    named = [split_unit(heading) for heading in layout.headings if not names_time(heading)]
    if any(
        g_per(unit) or split_direction(name)[1] or _ACCELERATION.search(name)
        for name, unit in named
    ):
        timed = len(named) < len(layout.headings)
        if not layout.words_at and (timed or layout.rows_seen >= _FEWEST_ROWS):
            return "record"
    return "numbers" if layout.rows_seen >= _FEWEST_ROWS else None


def _title_rate_hz(titles: Sequence[str]) -> float | None:
    for title in titles:
        for pattern, power, units in (
            (_RATE, 1, {"": 1, "hz": 1, "sps": 1, "samples": 1, "khz": 1e3}),
            (_STEP, -1, {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3}),
        ):
            if stated := pattern.search(title):
                factor = units.get((stated[1] or stated[3]).lower(), 0)
                if 1e-6 < (value := float(stated[2].replace(",", ".")) * factor) < 1e6:
                    return float(f"{value**power:.12g}")
    return None


def _timing(table: Table, options: Options) -> tuple[Timing, list[Column]]:
    """How the rows are spaced, and the columns that remain."""
    columns = list(table.columns)
    counter = columns.pop(0) if len(columns) > 1 and is_counter(table, columns[0]) else None
    times = [column for column in columns if is_time(table, column, first=column is columns[0])]
    columns = [column for column in columns if column not in times]
    if len(times) > 1 and times[0].holds_times and ":" not in times[0].cells[0]:
        date, clock = times[:2]
        cells = list(map(" ".join, zip(date.cells, clock.cells, strict=True)))
        times[0] = replace(clock, cells=cells) if clock.holds_times else clock
    rate_hz = _title_rate_hz(table.titles) or options.rate_hz
    if spacing := times[0] if times else counter:
        return timing(table, spacing, rate_hz), columns
    if rate_hz is None:
        raise InputError(f"{table.path}: it has no time column or sample rate; give --rate")
    empty = table.lines[-1] - table.lines[0] + 1 - len(table.lines)
    note = f"{table.path.name}: {empty} empty rows were passed over, not taken as lost samples"
    return Timing(rate_hz, [(slice(None), 0)], note=note if empty else ""), columns


def read(data: bytes, path: Path, options: Options) -> list[RecordedComponent]:
    text = as_text(data, path)
    if recognise(text) == "summary":
        raise InputError(f"{path}: by its headings, this is a spectrum or a summary, not a record")
    table = read_table(text, path)
    spacing, columns = _timing(table, options)
    if not columns:
        raise InputError(f"{path}: it has times, but no column of acceleration")
    found = [_component(table, column, spacing) for column in columns]
    found[0].notes += [
        f"{path.name}: {quoted(name)} holds no numbers" for name in table.passed_over
    ]
    _set_aside_others(found)
    _name_sensors([one for one in found if not one.other_quantity], path)
    return found


def _component(table: Table, column: Column, spacing: Timing) -> RecordedComponent:
    name, unit = split_unit(column.heading)
    samples = np.array(table.numbers(column))
    return RecordedComponent(
        table.path,
        Instrument("XX", table.path.stem, identity=str(table.path)),
        name or f"column {column.place}",
        split_direction(name.zfill(3) if name in ("0", "90") else name)[0],
        [Packet("", start_ns, spacing.rate_hz, samples[rows]) for rows, start_ns in spacing.runs],
        unit=unit or table.title_unit,
        other_quantity="velocity or displacement" if _OTHER_QUANTITY.search(name) else "",
        column=column.place,
        dated=spacing.dated,
        notes=[spacing.note] if spacing.note else [],
    )


def _set_aside_others(found: Sequence[RecordedComponent]) -> None:
    """Beside columns that are plainly acceleration, those that are plainly not."""
    if any(g_per(one.unit) for one in found):
        for one in found:
            if not g_per(one.unit) and (integrations(one.unit) or one.direction == "?"):
                one.other_quantity = f"in {quoted(one.unit)}" if one.unit else "in no stated unit"


def _name_sensors(found: Sequence[RecordedComponent], path: Path) -> None:
    if len(found) == 1:
        # One component to a file: the rest of the file's name says which belong together.
        (one,) = found
        numbered = not split_direction(path.suffix)[1]
        direction, word, rest = split_direction(path.stem if numbered else path.name)
        if word and (not word.isdigit() or one.direction == direction or int(word) % 90 == 0):
            one.instrument = Instrument("XX", rest, identity=str(path.parent / rest))
            if one.direction == "?":
                one.direction, one.label, one.column = direction, word.upper(), None
    elif len(found) > 3:
        sensors = [split_direction(one.label)[2] for one in found]
        if any(one.direction == "?" for one in found) or max(map(sensors.count, sensors)) > 3:
            raise InputError(
                f"{path}: {len(found)} columns of values, but a sensor has three; keep three, "
                "or head each with its sensor and direction, as in roof_NS"
            )
        for one, sensor in zip(found, sensors, strict=True):
            one.instrument = Instrument("XX", sensor, identity=f"{path}:{sensor}")
