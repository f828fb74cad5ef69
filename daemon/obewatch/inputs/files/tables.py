"""Finds the table of numbers in a text, however a person or a spreadsheet laid it out."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from obewatch.core.text import quoted
from obewatch.errors import InputError
from obewatch.inputs.files.statements import OTHER_SUBJECT

MAX_COLUMNS = 100
MAX_LINE_CHARACTERS = 10_000

_SAMPLED_LINES = 400
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d{1,3}([.,]\d{3})+[.,]\d*|\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_MISSING = re.compile(r"|[-+]?(nan|inf(inity)?)|#?n/?a|null|none|-+|/+|\?", re.IGNORECASE)
_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)"
_CLOCK = r"\d\d?:\d\d(:\d\d)?([.,]\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?"
_DATE_OR_TIME = re.compile(rf"{_DATE}([T ]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_NUMBER_START = re.compile(r"\W{0,2}\d*[.,]\d")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|m?s(ec)?|hz|[m%]?g|gal|\w+/s.{0,6}|-", re.IGNORECASE)


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return any(kind.fullmatch(cell) for kind in (_NUMBER, _MISSING, _DATE_OR_TIME))


def _width(cells: Sequence[str]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _text_columns(cells: Sequence[str]) -> tuple[int, ...]:
    """The cells that hold text. A mistyped number like `0.1 g` is not text, but an error."""
    return tuple(
        at for at, cell in enumerate(cells) if not (_is_value(cell) or _NUMBER_START.match(cell))
    )


def _has_number(cells: Sequence[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells))


def non_empty_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii():
            line = unicodedata.normalize("NFKC", line).replace("−", "-")
        if line.strip(' \t,;|"'):
            yield number, line


@dataclass(frozen=True)
class TableLayout:
    """Where a table starts, and what stands above it."""

    titles: dict[int, str]  # by line
    headings: list[str]  # one for each column; empty where there is none
    heading_line: int
    delimiter: str
    first_line: int
    text_columns: tuple[int, ...]  # counted from 0
    rows_seen: int  # among the first few hundred lines
    first_column: list[float]  # its plain numbers among those lines


def find_layout(text: str) -> TableLayout | None:
    """The layout of the table near the start of `text`, or None if there is none."""
    start = non_empty_lines(text[: 1 << 18])
    lines = [(n, line[:MAX_LINE_CHARACTERS]) for n, line in islice(start, _SAMPLED_LINES)]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _delimiter_score(lines, delimiter))
    if delimiter == "," and _decimal_commas_alone([line for _, line in lines]):
        delimiter = ";"
    rows = [_cells(line, delimiter) for _, line in lines]
    shapes = [(_width(row), _text_columns(row)) if _has_number(row) else None for row in rows]
    usual = Counter(shape for shape in shapes if shape and 2 * len(shape[1]) <= shape[0])
    if not usual:
        return None
    (width, text_columns), count = usual.most_common(1)[0]
    first = shapes.index((width, text_columns))
    while first and _is_flawed_row(rows[first - 1], width):
        first -= 1
    above = {number: line for number, line in lines[:first] if line.strip(" \t,;|-=:#")}
    headings, used = _headings(above, delimiter, rows[first][:width])
    titles = {n: line.strip(' \t,;"#') for n, line in above.items() if n not in used}
    leading = [float(r[0]) for r in rows[first:] if re.fullmatch(r"\d*\.?\d+([eE][-+]?\d+)?", r[0])]
    heading_line = max(used, default=0)
    return TableLayout(
        titles, headings, heading_line, delimiter, lines[first][0], text_columns, count, leading
    )


def _delimiter_score(lines: Sequence[tuple[int, str]], delimiter: str) -> tuple[float, int]:
    """How cleanly a delimiter cuts the last lines into values, and into how many."""
    cells = [cell for _, line in lines[-40:] for cell in _cells(line, delimiter) if cell]
    numbers = sum(map(bool, map(_NUMBER.fullmatch, cells)))
    digits = [cell for cell in cells if re.search(r"\d", cell)]
    clean = sum(len(cell) for cell in digits if _is_value(cell)) / (sum(map(len, digits)) or 1)
    return round(clean, 1), numbers


def _decimal_commas_alone(lines: Sequence[str]) -> bool:
    """Whether lines like `0,012` are one column. No whole number is written `012` or `-0`."""
    rows = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    single = all(_NUMBER.fullmatch(row) for row in rows)
    return single and any(re.search(r",0\d|^-0,|,\d+[eE]", row) for row in rows)


def _is_flawed_row(cells: Sequence[str], width: int) -> bool:
    """Whether this is a row of data with an empty or mistyped cell, rather than a heading."""
    if len(cells) < width or _width(cells) > width or _COMMENT.match(cells[0]):
        return False
    values = [cell for cell in cells if cell.strip("-") and _is_value(cell)]
    measured = any(re.search(r"\d[.,]\d", cell) for cell in values)
    if width == 1:
        return bool(values) or cells[0].startswith("#")
    return measured or (len(values) >= width - 1 and _is_value(cells[0]))


def _headings(
    above: dict[int, str], delimiter: str, row: Sequence[str]
) -> tuple[list[str], list[int]]:
    """The columns' headings, and their lines: units may have a line of their own."""
    numbers = list(above)
    plain = [number for number in numbers if not _COMMENT.match(above[number])]
    # Comments may stand between the headings and the rows, or be the headings themselves.
    for lines in (numbers[:-3:-1], plain[:-3:-1] if len(row) > 1 else []):
        last, before = [*(_heading_cells(above[n], delimiter, row) for n in lines), [], []][:2]
        if last and before and all(_UNIT_CELL.fullmatch(cell) for cell in last if cell):
            units = [f" ({unit.strip('()[]')})" if unit.strip("-") else "" for unit in last]
            return [name + unit for name, unit in zip(before, units, strict=True)], lines
        if last:
            return last, lines[:1]
    return [""] * len(row), []


def _heading_cells(line: str, delimiter: str, row: Sequence[str]) -> list[str]:
    """The line as one heading for each cell of `row`, or nothing if it does not fit."""
    line = re.sub(r"^\s*(#+|%+|//) *(?![,;\t])", "", line)
    # A sentence can have as many words as a row has values.
    is_sentence = "=" in line or ": " in line or OTHER_SUBJECT.search(line)
    if len(row) == 1:
        return [] if is_sentence or ":" in line else [line.strip(' \t,;"')]
    if delimiter != " ":
        cells = _cells(line, delimiter)
        fits = len(cells) >= len(row) and sum(map(bool, cells)) >= max(2, len(row) - 1)
        return cells[: len(row)] if fits else []
    if is_sentence and not re.search(r"(?i)period|freq|time", line):
        return []
    # A date and a time of day often share one heading.
    shared = [""] if all(map(_DATE_OR_TIME.fullmatch, row[:2])) else []
    ways = (
        re.findall(r'"[^"]*"|[^\s(\[]+ ?[(\[][^)\]]*[)\]]|\S+', line),
        re.split(r"\s\s+", line.strip()),
    )
    for cells in (*ways, *(shared + way for way in ways)):
        if len(cells) == len(row):
            return [cell.strip('",') for cell in cells]
    return []


@dataclass(frozen=True)
class Column:
    place: int  # counted from 1
    heading: str
    cells: list[str]

    @property
    def holds_times(self) -> bool:
        return bool(_DATE_OR_TIME.fullmatch(next(filter(None, self.cells), "")))


@dataclass(frozen=True)
class Table:
    path: Path
    titles: dict[int, str]  # by line
    heading_line: int
    columns: list[Column]  # those that hold numbers or times
    lines: list[int]  # each row's line in the file
    decimal_comma: bool
    skipped_headings: list[str]  # the headings of columns that are empty or hold words

    def error_at(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, column: Column) -> list[float]:
        """The column's values, with NaN where one is missing."""
        if not self.decimal_comma:
            try:
                if "_" not in "".join(column.cells):  # Python would read 1_0 as ten
                    return list(map(float, column.cells))
            except ValueError:
                pass
        return [self._number(row, cell) for row, cell in enumerate(column.cells)]

    def _number(self, row: int, cell: str) -> float:
        if _MISSING.fullmatch(cell):
            return math.nan
        if not _NUMBER.fullmatch(cell):
            raise self.error_at(row, f"{quoted(cell)} is not a number; correct it")
        point, other = ",." if self.decimal_comma else ".,"
        grouped = re.match(rf"[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+[{point}]", cell)
        if cell.count(point) > 1 or (other in cell and not grouped):
            raise self.error_at(
                row,
                f'{quoted(cell)} is ambiguous, as other numbers have "{point}" for their decimal '
                "mark; use one mark throughout, and no thousands separator",
            )
        return float(cell.replace(other, "").replace(point, ".").lower().replace("d", "e"))


def read_table(text: str, path: Path) -> Table:
    layout = find_layout(text)
    if layout is None:
        raise InputError(f"{path}: no table of numbers was found; give one row for each line")
    width = len(layout.headings)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{path}, line {layout.first_line}: over the limit of {MAX_COLUMNS} columns; "
            "write each series down a column, not along a row"
        )
    lines: list[int] = []
    cells: list[str] = []
    for number, row in _rows(text, layout, path):
        lines.append(number)
        cells += row
    columns = [
        Column(at + 1, heading, cells[at::width])
        for at, heading in enumerate(layout.headings)
        if at not in layout.text_columns and any(cells[at::width])
    ]
    kept = {column.place for column in columns}
    others = [name for place, name in enumerate(layout.headings, 1) if name and place not in kept]
    comma = _decimal_comma(columns, lines, path)
    return Table(path, layout.titles, layout.heading_line, columns, lines, comma, others)


def _rows(text: str, layout: TableLayout, path: Path) -> Iterator[tuple[int, list[str]]]:
    width = len(layout.headings)
    remark: tuple[int, str] | None = None  # words may follow the table, but not interrupt it
    for number, line in non_empty_lines(text):
        if number < layout.first_line or _COMMENT.match(line):
            continue
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: over the limit of {MAX_LINE_CHARACTERS} characters"
            )
        row = _cells(line, layout.delimiter)
        odd = len(row) != width or row[0][:1].isalpha()
        if odd and not any(_is_value(cell) or _NUMBER_START.match(cell) for cell in row if cell):
            remark = remark or (number, line)
            continue
        if remark:
            raise InputError(
                f"{path}, line {remark[0]}: {quoted(remark[1])} is not a row of numbers; "
                "remove it, and keep one table to a file"
            )
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{path}, line {number}: other rows have {width} values, and this has "
                f"{_width(row)}; if the file is cut short or damaged, copy it again"
            )
        yield number, row[:width]


def _decimal_comma(columns: Sequence[Column], lines: Sequence[int], path: Path) -> bool:
    marked = [
        (line, cell)
        for column in columns
        for line, cell in zip(lines, column.cells[:_SAMPLED_LINES], strict=False)
        if re.search("[.,]", cell) and _NUMBER.fullmatch(cell)
    ] or [
        (line, cell)
        for column in columns
        if not column.holds_times
        for line, cell in zip(lines, column.cells, strict=True)
        if "," in cell
    ]
    commas = [(line, cell) for line, cell in marked if cell.rfind(",") > cell.rfind(".")]
    if 2 * len(commas) <= len(marked):
        return False
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        line, cell = min(commas)
        raise InputError(
            f"{path}, line {line}: the comma in {quoted(cell)} may mark decimals or thousands; "
            "save the file with decimal points and no thousands separator"
        )
    return True
