"""Excel's .xlsx, as a CSV text for each sheet. A line is a row, so messages name rows."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from pathlib import Path

from obewatch.core.notes import Note
from obewatch.core.text import MB, listed, quoted, reporting_damage
from obewatch.errors import InputError

MAX_UNPACKED_MB = 500
_MAX_TEXT_MB = 100
_MAX_ROWS = 1 << 20  # Excel's own limit


def recognise(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def sheets(data: bytes, path: Path, most_characters: int | None = None) -> dict[str, str]:
    """The text of each sheet that has any, or only its start. Formulas give their saved values."""
    import openpyxl

    with reporting_damage(path, "this workbook", "save it again, or as CSV"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * MB:
                raise InputError(f"{path}: over the limit of {MAX_UNPACKED_MB} MB unpacked")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        texts = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
            texts[sheet.title] = _text(sheet.iter_rows(values_only=True), path, most_characters)
    return {name: text for name, text in texts.items() if text.strip()}


def notes_on_skipped(path: Path, names: Sequence[str]) -> list[str]:
    text = f"{path.name}: skipped, as no record: sheet {listed(map(quoted, names))}"
    return [Note(text, "sheets", path.name)] if names else []


def _text(rows: Iterable[Sequence[object]], path: Path, most_characters: int | None) -> str:
    lines: list[str] = []
    size = width = 0
    for row in rows:
        width = max(width, len(row))  # a row leaves out its last cells if they are empty
        lines.append(";".join(map(_cell, row)) + ";" * (width - len(row)))
        size += len(lines[-1]) + 1
        if most_characters and size > most_characters:
            break
        if size > _MAX_TEXT_MB * MB or len(lines) > _MAX_ROWS:
            raise InputError(f"{path}: over the limit of {_MAX_TEXT_MB} MB of text in a sheet")
    return "\n".join(lines) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value).replace(";", ",").replace('"', "'").split())
