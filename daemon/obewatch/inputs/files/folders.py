"""Sorts the files under some paths into records, inventories and everything else."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from obewatch.core.text import decode, listed, read_bytes, unreadable
from obewatch.errors import InputError
from obewatch.inputs.files import formats
from obewatch.inputs.files.component import Options
from obewatch.inputs.files.formats import Format, columns, seed
from obewatch.inputs.metadata import inventory_format

MAX_FILES = 20_000
MANIFEST = "manifest.json"

_ARCHIVE = re.compile(
    rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|7z\xbc\xaf|\xd0\xcf\x11\xe0|.{257}ustar", re.DOTALL
)
_DOCUMENT = re.compile(
    r"(?i)^(readme|licen[sc]e)|\.(json|md|toml|html?|pdf|png|jpe?g|svg|log|py|db|ini)$"
)
_RECORD_SUFFIX = re.compile(r"(?i)\.(m(ini)?seed[23]?|ms[23d]?|sac|at2|(ns|ew|ud)[12]?)$")


@dataclass(frozen=True)
class RecordFile:
    path: Path
    format: Format


@dataclass
class Shelf:
    """What one folder holds, or what the user named."""

    folder: Path
    records: list[RecordFile] = field(default_factory=list)
    inventories: list[Path] = field(default_factory=list)
    faults: dict[Path, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_archive: bool = False


def shelves(paths: Sequence[Path], options: Options) -> tuple[list[Shelf], list[Shelf]]:
    """The folders and files that were named, and the folders below them."""
    named: list[Shelf] = []
    below: list[Shelf] = []
    files: dict[Path, list[Path]] = {}
    for path in _distinct(paths):
        if not path.is_dir():
            files.setdefault(path.parent, []).append(path)
            continue
        for folder, inside in list(_walk(path)):
            shelf = _sort(folder, inside, options, by_name=False)
            shelf.is_archive = folder / MANIFEST in inside
            (named if folder == path else below).append(shelf)
    named += [_sort(folder, inside, options, by_name=True) for folder, inside in files.items()]
    return named, below


def _distinct(paths: Sequence[Path]) -> list[Path]:
    if not paths:
        raise InputError("name a record file, or a folder of them")
    found: dict[Path, Path] = {}
    for path in paths:
        try:
            found.setdefault(path.resolve(strict=True), path)
        except (OSError, ValueError, RuntimeError) as error:
            raise unreadable(path, error) from None
    return [path for real, path in found.items() if found.keys().isdisjoint(real.parents)]


def _walk(top: Path) -> Iterator[tuple[Path, list[Path]]]:
    def refuse(error: OSError) -> None:
        raise unreadable(Path(error.filename), error)

    def visible(names: list[str]) -> list[str]:
        return sorted(name for name in names if not name.startswith((".", "__MACOSX", "~$")))

    count = 0
    for folder, folders, names in os.walk(top, onerror=refuse):
        folders[:] = visible(folders)
        if (count := count + len(names) + 1) > MAX_FILES:
            raise InputError(f"{top}: over the limit of {MAX_FILES} files; name a smaller folder")
        yield Path(folder), [Path(folder, name) for name in visible(names)]


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: this is not a plain file; save the record to one")
        with path.open("rb") as file:
            return file.read(formats.HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None


def _sort(folder: Path, paths: Sequence[Path], options: Options, *, by_name: bool) -> Shelf:
    shelf = Shelf(folder)
    unlabelled: list[Path] = []
    strangers: list[Path] = []
    for path in paths:
        try:
            kind = _kind(path, shelf)
        except InputError as error:
            shelf.faults[path] = error
            continue
        if isinstance(kind, Format):
            shelf.records.append(RecordFile(path, kind))
        elif kind == "inventory" or (_DOCUMENT.search(path.name) and (not by_name or paths[1:])):
            continue
        elif kind == "record" or (by_name and kind in ("numbers", "summary")):
            shelf.records.append(RecordFile(path, formats.COLUMNS))
        elif kind == "numbers":
            unlabelled.append(path)
        elif by_name or _RECORD_SUFFIX.search(path.name):
            shelf.faults[path] = InputError(f"{path}: {kind}")
        elif kind != "summary":
            strangers.append(path)
    # Bare numbers beside real records are someone's workings, unless the user gives their unit.
    if shelf.records and options.units is None:
        strangers += unlabelled
    else:
        shelf.records += [RecordFile(path, formats.COLUMNS) for path in unlabelled]
    if strangers:
        shelf.notes.append(f"Not recognised as records: {listed(p.name for p in strangers)}")
    shelf.records.sort(key=lambda record: record.path)
    return shelf


def _kind(path: Path, shelf: Shelf) -> Format | str:
    """A marked format, or "inventory", or what `columns` makes of it, or why it is no record."""
    head = _head(path)
    if not head.strip():
        return "the file is empty; copy it again"
    if _ARCHIVE.match(head):
        return "this is an archive or a workbook; unpack it, or save it as CSV"
    if inventory := inventory_format(head):
        shelf.inventories.append(path)
        whole = read_bytes(path, formats.MAX_BINARY_MB, "SEED") if inventory == "SEED" else b""
        return formats.MINISEED if seed.recognise(whole) else "inventory"
    return (
        formats.recognise(head)
        or columns.recognise(decode(head, whole=False) or "")
        or f"this is not a record in a known format, or too little of one; use {formats.NAMES}"
    )


def inventories_for(folders: set[Path], found: Sequence[Shelf]) -> list[list[Path]]:
    """Those beside the records first, then those above them or in folders of their own."""
    beside: list[Path] = []
    elsewhere: list[Path] = []
    for shelf in found:
        if shelf.folder in folders:
            beside += shelf.inventories
        elif not shelf.records or any(shelf.folder in folder.parents for folder in folders):
            elsewhere += shelf.inventories
    return [beside, elsewhere]


def nothing_found(paths: Sequence[Path], found: Sequence[Shelf]) -> InputError:
    only = "an inventory, but " if any(shelf.inventories for shelf in found) else ""
    notes = "".join(f" ({note})" for shelf in found[:1] for note in shelf.notes)
    return InputError(
        f"{listed(map(str, paths), 3)}: {only}no records{notes}; give {formats.NAMES}"
    )
