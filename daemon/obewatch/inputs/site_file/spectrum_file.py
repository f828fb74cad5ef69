"""A design spectrum from a table: frequency or period, horizontal and vertical."""

import math
import re
from itertools import pairwise
from pathlib import Path

from pydantic import ValidationError

from obewatch.core.settings.obe import SpectrumTable
from obewatch.core.text import listed, quoted, read_text
from obewatch.errors import InputError
from obewatch.inputs.files import statements
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.tables import Column, Table, read_table
from obewatch.inputs.site_file.mistakes import explain
from obewatch.inputs.unit_names import g_per, require_g_per, split_unit

MAX_SPECTRUM_FILE_MB = 1

_FREQUENCY = re.compile(r"freq|hz|cps|^f\b|주파수|진동수|周波数|振動数", re.IGNORECASE)
_PERIOD = re.compile(r"p[eé]riod|^t(\b|_)|^\W*s(ec)?\W*$|주기|周期", re.IGNORECASE)
_HEADINGS = "head the columns frequency_hz (or period_s), horizontal_g and vertical_g"


def read_spectrum(path: Path) -> SpectrumTable:
    table = read_table(read_text(path, MAX_SPECTRUM_FILE_MB, "a design spectrum"), path)
    frequencies = [c for c in table.columns if _FREQUENCY.search(c.heading)]
    periods = [c for c in table.columns if _PERIOD.search(c.heading) and c not in frequencies]
    if not (frequencies or periods):
        raise table.error_at(0, f"nothing above this row says frequency or period; {_HEADINGS}")
    rest = [column for column in table.columns if column not in frequencies + periods]
    horizontal, vertical = (_column(table, rest, word) for word in ("horizontal", "vertical"))
    axis_hz = _frequencies_hz(table, (frequencies or periods)[0], by_period=not frequencies)
    rows = sorted(
        row
        for row in zip(axis_hz, horizontal, vertical, range(len(axis_hz)), strict=True)
        if row[0] < math.inf  # a period of 0 is the peak acceleration, which has a setting
    )
    for (low_hz, *_, first), (high_hz, *_, second) in pairwise(rows):
        if low_hz == high_hz:
            raise table.error_at(max(first, second), f"{low_hz:g} Hz is listed twice; list it once")
    values = {key: [row[at] for row in rows] for at, key in enumerate(SpectrumTable.model_fields)}
    try:
        return SpectrumTable.model_validate(values)
    except ValidationError as error:
        mistake = explain(error, values)
        if len(mistake.key) < 2:
            raise InputError(f"{path}: {mistake.advice}") from None
        key, place = mistake.key
        cause = f"{key} {mistake.advice}; if it is not in g, put the unit in its heading"
        raise table.error_at(rows[int(place)][3], cause) from None


def _positive_numbers(table: Table, column: Column, *, zero: bool = False) -> list[float]:
    values = table.numbers(column)
    for row, value in enumerate(values):
        if not (0 < value < math.inf or (zero and value == 0)):
            cell = quoted(column.cells[row])
            raise table.error_at(row, f"{column.heading} must be a number above 0, not {cell}")
    return values


def _frequencies_hz(table: Table, column: Column, *, by_period: bool) -> list[float]:
    if re.search(r"(?<![a-z])(rad|khz|mhz|ms|msec)\b", column.heading, re.IGNORECASE):
        raise table.error_at(0, f"{quoted(column.heading)} is not in Hz or seconds; convert it")
    values = _positive_numbers(table, column, zero=by_period)
    return [1 / value if value else math.inf for value in values] if by_period else values


def _column(table: Table, columns: list[Column], word: str) -> list[float]:
    """The horizontal or the vertical values, in g."""
    letters = "Z" if word == "vertical" else "HNE"
    found = [c for c in columns if split_direction(split_unit(c.heading)[0])[0] in letters]
    if len(found) != 1:
        named = listed(quoted(column.heading) for column in found or table.columns)
        cause = f"{len(found)} columns are {word}" if found else f"no column is {word}"
        raise table.error_at(0, f"{cause} ({named}); keep one for 5 % damping, and {_HEADINGS}")
    unit = split_unit(found[0].heading)[1] or _title_unit(table) or "g"
    factor = require_g_per(unit, f"{table.path}: {found[0].heading}")
    return [value * factor for value in _positive_numbers(table, found[0])]


def _title_unit(table: Table) -> str:
    """The unit in `units: gal` or `OBE spectrum (gal)`, but not in `PGA (gal): 98`."""
    if stated := statements.units(table.titles):
        return stated[0].value
    pattern = r"[(\[][^()\[\]]*[)\]](?!\s*[:=]|[\s,;]*\d*[.,]?\d+\s*$)"
    brackets = (part for title in table.titles.values() for part in re.findall(pattern, title))
    return next((unit for _, unit in map(split_unit, brackets) if g_per(unit)), "")
