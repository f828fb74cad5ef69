"""Plain CSV or text: a column for each component, or one component wrapped over its lines."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from obewatch.core.notes import Note
from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted
from obewatch.errors import InputError
from obewatch.inputs.files import statements, wrapped
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats import time_column
from obewatch.inputs.files.formats.time_column import RowTiming, is_time, names_time
from obewatch.inputs.files.statements import Titles
from obewatch.inputs.files.tables import Column, Table, TableLayout, find_layout, read_table
from obewatch.inputs.unit_names import g_per, integrations, split_unit

_MIN_ROWS = 20
_START_CHARACTERS = 1 << 16
_SUMMARY = re.compile(
    r"^\W*(period|freq|f\b|주기|주파수|진동수|周期|周波数|振動数)"
    r"|(?<![a-z])(psa|sa|pga|cav|lat|latitude|magnitude)(?![a-z])",
    re.IGNORECASE,
)
_SPECTRUM = re.compile(r"spectr|스펙트럼|スペクトル", re.IGNORECASE)
_ACCELERATION = re.compile(r"^acc|accel|가속도|加速度", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])(vel|disp)|(?<!가)속도|변위|(?<!加)速度|変位", re.IGNORECASE
)


def recognise(text: str) -> Literal["record", "numbers", "summary"] | None:
    """What a table's headings say it is: a record, unlabelled numbers, or a spectrum or summary."""
    layout = find_layout(text)
    if layout and (any(map(_SUMMARY.search, layout.headings)) or _is_titled_spectrum(layout)):
        return "summary"
    if layout and _is_labelled(layout):
        return "record"
    found = layout if layout and layout.rows_seen >= _MIN_ROWS else _number_lines_at_start(text)
    if found is None:
        return None
    return (
        "record"
        if statements.units(found.titles) and statements.rates_hz(found.titles)
        else "numbers"
    )


def _is_labelled(layout: TableLayout) -> bool:
    named = [split_unit(heading) for heading in layout.headings if not names_time(heading)]
    has_motion = any(
        g_per(unit) or split_direction(name)[1] or _ACCELERATION.search(name)
        for name, unit in named
    )
    timed = len(named) < len(layout.headings)
    return has_motion and not layout.text_columns and (timed or layout.rows_seen >= _MIN_ROWS)


def _is_titled_spectrum(layout: TableLayout) -> bool:
    """A title alone is not enough, as a record may be "matched to a spectrum"."""
    steps = [b - a for a, b in pairwise(layout.first_column)]
    uneven = (
        bool(steps)
        and min(steps) * max(steps) > 0
        and max(steps, key=abs) / min(steps, key=abs) > 3
    )
    titled = any(map(_SPECTRUM.search, layout.titles.values()))
    return titled and uneven and not any(map(names_time, layout.headings))


def _number_lines_at_start(text: str) -> wrapped.NumberLines | None:
    lines = wrapped.number_lines(text[:_START_CHARACTERS].rpartition("\n")[0])
    return lines if lines and len(lines.samples) >= _MIN_ROWS * 5 else None


def read(data: bytes, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path)
    components = _read_wrapped(text, path, options) or _read_columns(text, path, options)
    _mark_other_quantities(components)
    _name_sensors([component for component in components if not component.other_quantity], path)
    return components


def _read_wrapped(text: str, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    layout = find_layout(text)
    headings = [split_unit(heading) for heading in (layout.headings if layout else []) if heading]
    # A title can have as many words as a line has values, but few of them are directions or units.
    labelled = sum(bool(unit or split_direction(name)[1]) for name, unit in headings)
    if layout and headings and (layout.delimiter != " " or 2 * labelled > len(headings)):
        return []
    if not _number_lines_at_start(text) or not (lines := wrapped.number_lines(text)):
        return []
    if headings and lines.width <= 3 and not statements.counts(lines.titles):
        return []
    if (found := wrapped.one_channel(lines, path)) is None:
        return []
    samples, evidence = found
    sources = _Sources(path, lines.titles, options)
    sources.note(
        "wrapped", f"it is read as one channel, {lines.width} values a line, as {evidence}"
    )
    packet = Packet("", 0, sources.required_rate_hz(), samples)
    component = RecordedComponent(path, _instrument(path), "the channel", "?", [packet])
    component.unit, component.dated, component.may_lack_vertical = sources.unit(), False, True
    component.notes = list(sources.notes())
    return [component]


def _read_columns(text: str, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    table = read_table(text, path)
    sources = _Sources(path, table.titles, options)
    spacing, columns = _timing(table, sources)
    if not columns:
        raise InputError(f"{path}: it has times, but no column of acceleration")
    components = [_component(table, column, spacing) for column in columns]
    if units := dict.fromkeys(quoted(c.unit) for c in components if g_per(c.unit)):
        sources.found(f"the unit {', '.join(units)}", f"the headings on line {table.heading_line}")
    if unitless := [component for component in components if not component.unit]:
        unit = sources.unit()
        for component in unitless:
            component.unit = unit
    for name in table.skipped_headings:
        sources.note("no numbers", f"{quoted(name)} holds no numbers")
    if spacing.note:
        sources.note(re.sub(r"\d", "", spacing.note), spacing.note)
    components[0].notes += sources.notes()
    return components


class _Sources:
    """Chooses between a file's titles and the user's flags, and says where each value came from."""

    def __init__(self, path: Path, titles: Titles, options: ReadOptions) -> None:
        self._path, self._titles, self._options = path, titles, options
        self._found: dict[str, str] = {}
        self._notes: list[str] = []
        if line := statements.multiplier_line(titles):
            self.note("factor", f"line {line} speaks of a factor, and none was applied")

    def found(self, what: str, where: str) -> None:
        self._found[what] = where

    def note(self, kind: str, text: str) -> None:
        self._notes.append(Note(f"{self._path.name}: {text}", kind, self._path.name))

    def notes(self) -> Iterator[str]:
        if self._found:
            text = ", and ".join(f"{what} is from {where}" for what, where in self._found.items())
            yield Note(f"{self._path.name}: {text}", " ".join(self._found), self._path.name)
        yield from self._notes

    def unit(self) -> str:
        """The unit that the titles state, unless a flag overrules them."""
        stated, flag = statements.units(self._titles), self._options.units
        if self._options.states_scale:
            for each in stated:
                if not flag or g_per(each.value) != g_per(flag):
                    self._overruled("--units" if flag else "--counts-per-g", each.line)
            return ""
        for one, other in pairwise(stated):
            if (g_per(one.value) or one.value) != (g_per(other.value) or other.value):
                raise self._conflict("unit", one.line, other.line, "--units")
        if stated and g_per(stated[0].value):
            self.found(f"the unit {quoted(stated[0].value)}", self._cited(stated[0].line))
        return stated[0].value if stated else ""

    def rate_hz(self) -> float | None:
        stated, flag_hz = statements.rates_hz(self._titles), self._options.rate_hz
        if flag_hz:
            for each in stated:
                if not math.isclose(each.value, flag_hz, rel_tol=1e-3):
                    self._overruled("--rate", each.line)
            return flag_hz
        for one, other in pairwise(stated):
            if not math.isclose(one.value, other.value, rel_tol=0.01):  # a step is often rounded
                raise self._conflict("rate", one.line, other.line, "--rate")
        if stated:
            self.found(f"the rate of {stated[0].value:g} Hz", self._cited(stated[0].line))
        return stated[0].value if stated else None

    def required_rate_hz(self) -> float:
        if (rate_hz := self.rate_hz()) is None:
            raise InputError(f"{self._path}: it has no time column or sample rate; give --rate")
        return rate_hz

    def _cited(self, line: int) -> str:
        return f"line {line} ({quoted(self._titles[line], 60)})"

    def _overruled(self, flag: str, line: int) -> None:
        self.note(flag, f"{flag} overrules {self._cited(line)}")

    def _conflict(self, what: str, line: int, other: int, flag: str) -> InputError:
        lines = " and ".join(map(self._cited, dict.fromkeys([line, other])))
        return InputError(f"{self._path}: more than one {what} is stated, on {lines}; give {flag}")


def _timing(table: Table, sources: _Sources) -> tuple[RowTiming, list[Column]]:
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
    if spacing := times[0] if times else counter:
        timing = time_column.timing(table, spacing, sources.rate_hz)
        if not timing.from_count:
            sources.found(
                f"the rate of {timing.rate_hz:g} Hz", f"the times in column {spacing.place}"
            )
        return timing, columns
    empty = table.lines[-1] - table.lines[0] + 1 - len(table.lines)
    note = f"{empty} empty rows or comments were passed over, not taken as lost samples"
    return RowTiming(
        sources.required_rate_hz(), [(slice(None), 0)], note=note * bool(empty)
    ), columns


def _instrument(path: Path) -> Instrument:
    return Instrument("XX", path.stem, identity=str(path))


def _component(table: Table, column: Column, spacing: RowTiming) -> RecordedComponent:
    name, unit = split_unit(column.heading)
    samples = np.array(table.numbers(column))
    _refuse_a_title_among_samples(table, column, samples)
    return RecordedComponent(
        table.path,
        _instrument(table.path),
        name or f"column {column.place}",
        split_direction(name.zfill(3) if name in ("0", "90") else name)[0],
        [Packet("", start_ns, spacing.rate_hz, samples[rows]) for rows, start_ns in spacing.runs],
        unit=unit,
        other_quantity="velocity or displacement" if _OTHER_QUANTITY.search(name) else "",
        column=column.place,
        dated=spacing.dated,
    )


def _refuse_a_title_among_samples(table: Table, column: Column, samples: np.ndarray) -> None:
    """A count or a year on a line of its own looks like a row, but is whole and far too large."""
    rest = samples[1:][np.isfinite(samples[1:])]
    stands_out = len(rest) >= _MIN_ROWS and samples[0] > rest.max() + np.ptp(rest)
    if stands_out and column.cells[0].isdecimal() and (rest % 1 != 0).mean() > 0.5:
        cell = quoted(column.cells[0])
        raise table.error_at(0, f"{cell} looks like a title; if it is, start the line with #")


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
                f"{path}: {len(components)} columns of values, but a sensor has three; head each "
                "with its sensor and direction, as in roof_NS. If they are one channel, keep "
                "only its values, under a line that counts them, such as NPTS= 4000"
            )
        for component, sensor in zip(components, sensors, strict=True):
            component.instrument = Instrument("XX", sensor, identity=f"{path}:{sensor}")
