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
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats import time_column
from obewatch.inputs.files.formats.time_column import RowTiming, is_time, names_time
from obewatch.inputs.files.tables import TITLE_FIELD, Column, Table, find_layout, read_table
from obewatch.inputs.unit_names import g_per, integrations, split_unit

_MIN_ROWS = 20
_SUMMARY = re.compile(
    r"^\W*(period|freq|f\b|주기|주파수|진동수|周期|周波数|振動数)"
    r"|(?<![a-z])(psa|sa|pga|cav|lat|latitude|magnitude)(?![a-z])",
    re.IGNORECASE,
)
_ACCELERATION = re.compile(r"^acc|accel|가속도|加速度", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])(vel|disp)|(?<!가)속도|변위|(?<!加)速度|変位", re.IGNORECASE
)
_NUMERIC_FIELD = "(?i)" + TITLE_FIELD + r"(\d*[.,]?\d+(?:e-?\d+)?) *([a-z]*)"
_RATE = _NUMERIC_FIELD.format(r"sampl\w+[ _](?:rate|freq\w*)|rate(?:_hz)?|fs|sps|샘플링\w*")
_STEP = _NUMERIC_FIELD.format(r"dt|delta|time[ _]step|sampl\w+[ _]interval(?:_s)?")


def recognise(text: str) -> Literal["record", "numbers", "summary"] | None:
    """What a table's headings say it is: a record, unlabelled numbers, or a spectrum or summary."""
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
        if not layout.text_columns and (timed or layout.rows_seen >= _MIN_ROWS):
            return "record"
    return "numbers" if layout.rows_seen >= _MIN_ROWS else None


def _title_rate_hz(titles: Sequence[str]) -> float | None:
    for title in titles:
        for pattern, power, units in (
            (_RATE, 1, {"": 1, "hz": 1, "sps": 1, "samples": 1, "khz": 1e3}),
            (_STEP, -1, {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3}),
        ):
            if stated := re.search(pattern, title):
                factor = units.get((stated[1] or stated[3]).lower(), 0)
                if 1e-6 < (value := float(stated[2].replace(",", ".")) * factor) < 1e6:
                    return float(f"{value**power:.12g}")
    return None


def _timing(table: Table, options: ReadOptions) -> tuple[RowTiming, list[Column]]:
    """How the rows are spaced, and the columns that remain."""
    columns = list(table.columns)
    has_counter = len(columns) > 1 and time_column.is_counter(table, columns[0])
    counter = columns.pop(0) if has_counter else None
    times = [column for column in columns if is_time(table, column, first=column is columns[0])]
    columns = [column for column in columns if column not in times]
    if len(times) > 1 and times[0].holds_times and ":" not in times[0].cells[0]:
        date, clock = times[:2]
        cells = list(map(" ".join, zip(date.cells, clock.cells, strict=True)))
        times[0] = replace(clock, cells=cells) if clock.holds_times else clock
    rate_hz = _title_rate_hz(table.titles) or options.rate_hz
    if spacing := times[0] if times else counter:
        return time_column.timing(table, spacing, rate_hz), columns
    if rate_hz is None:
        raise InputError(f"{table.path}: it has no time column or sample rate; give --rate")
    empty = table.lines[-1] - table.lines[0] + 1 - len(table.lines)
    note = f"{table.path.name}: {empty} empty rows were passed over, not taken as lost samples"
    return RowTiming(rate_hz, [(slice(None), 0)], note=note if empty else ""), columns


def read(data: bytes, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path)
    if recognise(text) == "summary":
        raise InputError(f"{path}: by its headings, this is a spectrum or a summary, not a record")
    table = read_table(text, path)
    spacing, columns = _timing(table, options)
    if not columns:
        raise InputError(f"{path}: it has times, but no column of acceleration")
    components = [_component(table, column, spacing) for column in columns]
    components[0].notes += [
        f"{path.name}: {quoted(name)} holds no numbers" for name in table.skipped_headings
    ]
    _mark_other_quantities(components)
    _name_sensors([component for component in components if not component.other_quantity], path)
    return components


def _component(table: Table, column: Column, spacing: RowTiming) -> RecordedComponent:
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


def _mark_other_quantities(components: Sequence[RecordedComponent]) -> None:
    """If some columns state a unit of acceleration, mark those that hold something else."""
    if not any(g_per(component.unit) for component in components):
        return
    for component in components:
        unit = component.unit
        if not g_per(unit) and (integrations(unit) or component.direction == "?"):
            component.other_quantity = f"in {quoted(unit)}" if unit else "in no stated unit"


def _name_sensors(components: Sequence[RecordedComponent], path: Path) -> None:
    if len(components) == 1:
        # With one component to a file, the rest of the file's name says which belong together.
        (only,) = components
        numbered = not split_direction(path.suffix)[1]
        direction, word, rest = split_direction(path.stem if numbered else path.name)
        if word and (not word.isdigit() or only.direction == direction or int(word) % 90 == 0):
            only.instrument = Instrument("XX", rest, identity=str(path.parent / rest))
            if only.direction == "?":
                only.direction, only.label, only.column = direction, word.upper(), None
    elif len(components) > 3:
        sensors = [split_direction(component.label)[2] for component in components]
        if any(c.direction == "?" for c in components) or max(map(sensors.count, sensors)) > 3:
            raise InputError(
                f"{path}: {len(components)} columns of values, but a sensor has three; keep three, "
                "or head each with its sensor and direction, as in roof_NS"
            )
        for component, sensor in zip(components, sensors, strict=True):
            component.instrument = Instrument("XX", sensor, identity=f"{path}:{sensor}")
