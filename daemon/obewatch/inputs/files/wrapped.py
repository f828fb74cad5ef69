"""One channel that is written several values to a line, as Fortran programs do."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obewatch.errors import InputError
from obewatch.inputs.files import statements
from obewatch.inputs.files.tables import MAX_COLUMNS, MAX_LINE_CHARACTERS, non_empty_lines

_MIN_LINES = 5
_MAX_COMPONENTS = 3
_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[EeDd][-+]?\d+)?"
# A full field leaves no space before the next minus sign.
_VALUE = re.compile(rf"(?:[-+]|(?<![\w.])){_REAL}")
_DECIMAL_COMMA = re.compile(r"\d,\d+(?:[EeDd][-+]?\d+)?[ \t;]+[-+]?\d")


@dataclass(frozen=True)
class NumberLines:
    """The only run of lines in a text that hold nothing but numbers, all but the last as many."""

    titles: dict[int, str]
    first_line: int
    width: int
    samples: NDArray[np.float64]

    @property
    def rows(self) -> NDArray[np.float64]:
        return self.samples[: len(self.samples) // self.width * self.width].reshape(-1, self.width)


def _values(line: str) -> list[str]:
    if len(line) > MAX_LINE_CHARACTERS:
        return []
    line = line.replace(",", ".") if _DECIMAL_COMMA.search(line) else line
    return [] if _VALUE.sub("", line).strip(" \t,;") else _VALUE.findall(line)


def number_lines(text: str) -> NumberLines | None:
    titles: dict[int, str] = {}
    run: list[tuple[int, str, list[str]]] = []
    ended = False
    for number, line in non_empty_lines(text):
        values = _values(line)
        if len(run) >= _MIN_LINES and not values:
            if not line.lstrip().startswith("#") and re.match(r"\W*\d", line):
                return None
            ended |= not line.lstrip().startswith("#")
        elif ended or len(titles) > 400:
            return None
        elif values:
            run.append((number, line, values))
        else:
            titles |= {at: words for at, words, _ in run} | {number: line.strip(' \t,;"#')}
            run = []
    if len(run) < _MIN_LINES:
        return None
    width = len(run[-2][2])
    if len(run[0][2]) != width:  # such as a count and a time step
        number, line, _ = run.pop(0)
        titles[number] = line
    if (
        not 2 <= width <= MAX_COLUMNS
        or len(run[-1][2]) > width
        or any(len(v) != width for _, _, v in run[:-1])
    ):
        return None
    samples = np.array([float(v.lower().replace("d", "e")) for *_, values in run for v in values])
    found = NumberLines(titles, run[0][0], width, samples)
    if not np.isfinite(samples).all():
        return None
    steps = np.diff(found.rows, axis=0)
    has_times = ((steps > 0).sum(axis=0) > 20 * (steps < 0).sum(axis=0)).any()
    return None if has_times else found


def one_channel(lines: NumberLines, path: Path) -> tuple[NDArray[np.float64], str] | None:
    """The samples and the evidence if the lines wrap one channel, or None if they are columns."""
    total, rows = len(lines.samples), lines.rows
    # Motion is smooth, so samples that follow one another differ less than those that do not.
    with np.errstate(all="ignore"):
        along = np.abs(np.diff(rows, axis=1)).mean()
        over_line_end = np.abs(rows[1:, 0] - rows[:-1, -1]).mean()
        down = np.abs(np.diff(rows, axis=0)).mean()
    could_be_sensor = lines.width <= _MAX_COMPONENTS
    for stated in statements.counts(lines.titles):
        if stated.value == len(rows):
            return None
        if could_be_sensor and down < 0.8 * along:
            continue
        if stated.value <= total < stated.value + lines.width:  # the last line may be padded
            return lines.samples[: stated.value], f"line {stated.line} counts them so"
        if not could_be_sensor:
            raise InputError(
                f"{path}, line {stated.line}: it counts {stated.value} samples, but {total} values "
                f"follow on {len(rows)} lines; copy the file again"
            )
    if len(rows) >= 20 and along < 0.75 * down and over_line_end < 1.3 * along:
        return lines.samples, "the motion runs on smoothly from each line to the next"
    if could_be_sensor:
        return None
    if total % lines.width and down > 0.8 * along and over_line_end < 1.3 * along:
        return lines.samples, "the last line is short"
    raise InputError(
        f"{path}, line {lines.first_line}: {lines.width} values a line, with no headings. If they "
        f"are one channel, put the line NPTS= {total} above them; if they are columns, head each "
        "with its sensor and direction, as in roof_NS"
    )
