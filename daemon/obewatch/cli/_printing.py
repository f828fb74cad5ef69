"""Prints tables, text, JSON and warnings. No text is ever interpreted as markup."""

import json
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from obewatch.core.text import one_line

# No number is cut short to fit a narrow terminal or a pipe.
_TABLE_WIDTH = 200
_TEXT_WIDTH = 80


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps({"schema": 1, **document}, indent=2, allow_nan=False))


def print_text(text: str) -> None:
    print(textwrap.fill(text, _TEXT_WIDTH, break_on_hyphens=False, break_long_words=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """The first `left` columns hold text and align left. The rest hold numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(h, justify="left" if n < left else "right") for n, h in enumerate(headings))
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(one_line, row))
    Console(width=_TABLE_WIDTH, markup=False, emoji=False, highlight=False).print(table)


def warn(messages: Iterable[str], label: str = "warning") -> None:
    """Print to standard error, after whatever has been printed to standard output."""
    sys.stdout.flush()
    for message in messages:
        print(f"{label}: {message}", file=sys.stderr)


def figure(value: float | None) -> str:
    """Three digits, with an exponent only where the number would otherwise be long."""
    return "-" if value is None else f"{float(f'{value:.3g}'):g}"
