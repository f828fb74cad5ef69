"""Comparisons, and the sections that show them in a terminal or as Markdown."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from rich import box
from rich.console import Console
from rich.table import Table

Case = tuple[str, ArrayLike | None, ArrayLike]
"""Where, what obewatch found, and what was expected."""


@dataclass(frozen=True)
class Check:
    what: str
    worst: str
    where: str
    tolerance: str
    passed: bool


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    broken: Sequence[str] = ()


def percent(fraction: float) -> str:
    if abs(fraction) < 5e-6:
        return "0.000 %"
    digits = 3 if abs(fraction) < 1e-3 else 2 if abs(fraction) < 0.1 else 0
    return f"{100 * fraction:+.{digits}f} %".replace("-", "−")


def worst_error(what: str, cases: Iterable[Case], tolerance: float | None) -> Check:
    """Without a tolerance the two are not meant to agree, and only a missing value fails."""
    errors = [
        (float(error), where)
        for where, found, expected in cases
        for error in np.ravel(np.asarray(found, float) / np.asarray(expected, float) - 1)
    ]
    error, where = max(errors, key=lambda pair: np.nan_to_num(abs(pair[0]), nan=np.inf))
    stated = "none" if tolerance is None else f"{100 * tolerance:g} %"
    passed = abs(error) < np.inf if tolerance is None else abs(error) <= tolerance
    return Check(what, percent(error), "" if abs(error) < 5e-6 else where, stated, passed)


def agreement(what: str, cases: Iterable[tuple[str, bool]]) -> Check:
    results = list(cases)
    wrong = [where for where, agrees in results if not agrees]
    count = f"{len(results) - len(wrong)} of {len(results)} agree"
    return Check(what, count, ", ".join(wrong), "all", bool(results) and not wrong)


def checked(title: str, text: str, checks: Sequence[Check], notes: Sequence[str]) -> Section:
    rows = [
        (c.what, c.worst, c.where, c.tolerance if c.passed else f"{c.tolerance}: BROKEN")
        for c in checks
    ]
    broken = [f"{title}: {check.what}" for check in checks if not check.passed]
    return Section(
        title, text, ("Measure", "Worst error", "Where", "Tolerance"), rows, notes, broken
    )


def markdown(section: Section, level: int) -> str:
    def wrapped(text: str, indent: str = "") -> str:
        return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)

    rows = [section.header, ["---"] * len(section.header), *section.rows] if section.rows else []
    cells = [[cell.replace("|", r"\|").replace("\n", "<br>") for cell in row] for row in rows]
    blocks = [
        f"{'#' * level} {section.title}",
        *map(wrapped, section.text.split("\n\n")),
        "\n".join(f"| {' | '.join(row)} |" for row in cells),
        "\n".join(wrapped(f"- {note}", "  ") for note in section.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def show(section: Section, console: Console) -> None:
    console.rule(section.title, align="left")
    console.print(section.text)
    if section.rows:
        tall = any("\n" in cell for row in section.rows for cell in row)
        table = Table(*section.header, box=box.SIMPLE_HEAD, leading=tall)
        for column in table.columns:
            column.overflow = "fold"
        for row in section.rows:
            table.add_row(*row)
        console.print(table)
    for note in section.notes:
        console.print(f"- {note}")
    console.print()
