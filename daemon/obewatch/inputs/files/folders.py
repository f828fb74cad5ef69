"""Sorts the files under some paths into records, inventories and everything else."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from obewatch.core.text import decode, listed, read_bytes, unreadable
from obewatch.errors import InputError
from obewatch.inputs.files import formats
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import FileFormat, columns, seed
from obewatch.inputs.metadata import inventory_format

MAX_FILES = 20_000
MANIFEST = "manifest.json"

_ARCHIVE = re.compile(
    rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|7z\xbc\xaf|\xd0\xcf\x11\xe0|.{257}ustar", re.DOTALL
)
_DOCUMENT = re.compile(
    r"(?i)^(readme|licen[sc]e)|\.(json|md|toml|html?|pdf|png|jpe?g|svg|log|py|db|ini)$"
)


@dataclass(frozen=True)
class RecordFile:
    path: Path
    format: FileFormat

    def read(self, options: ReadOptions) -> tuple[list[RecordedComponent], str]:
        """The file's components, and its SHA-256."""
        data = read_bytes(self.path, self.format.limit_mb, "a record of this format")
        return self.format.read(data, self.path, options), hashlib.sha256(data).hexdigest()


@dataclass
class FolderContents:
    """The files of one folder: all of them, or only those that the user named."""

    folder: Path
    records: list[RecordFile] = field(default_factory=list)
    inventories: list[Path] = field(default_factory=list)
    errors: dict[Path, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_archive: bool = False  # True for one of the daemon's event folders


class FileScan:
    """The contents of the folders and files that the user named, and of their sub-folders."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._paths = paths
        self.named: list[FolderContents] = []
        self.below: list[FolderContents] = []
        files: dict[Path, list[Path]] = {}
        for path in _distinct(paths):
            if not path.is_dir():
                files.setdefault(path.parent, []).append(path)
                continue
            for folder, inside in list(_walk(path)):
                contents = _classify(folder, inside, options, by_name=False)
                contents.is_archive = folder / MANIFEST in inside
                (self.named if folder == path else self.below).append(contents)
        for folder, inside in files.items():
            self.named.append(_classify(folder, inside, options, by_name=True))
        self.all = self.named + self.below

    def inventories_for(self, folders: set[Path]) -> list[list[Path]]:
        """Two lists: inventories in `folders`, then those above them or in folders of their own."""
        beside: list[Path] = []
        elsewhere: list[Path] = []
        for contents in self.all:
            if contents.folder in folders:
                beside += contents.inventories
            elif not contents.records or any(contents.folder in f.parents for f in folders):
                elsewhere += contents.inventories
        return [beside, elsewhere]

    def no_records_error(self) -> InputError:
        only = "an inventory, but " if any(contents.inventories for contents in self.all) else ""
        notes = "".join(f" ({note})" for contents in self.all[:1] for note in contents.notes)
        named = listed(map(str, self._paths), 3)
        return InputError(f"{named}: {only}no records{notes}; give {formats.NAMES}")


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


def _classify(
    folder: Path, paths: Sequence[Path], options: ReadOptions, *, by_name: bool
) -> FolderContents:
    contents = FolderContents(folder)
    unlabelled: list[Path] = []
    unrecognised: list[Path] = []
    for path in paths:
        try:
            kind = _identify(path, contents)
        except InputError as error:
            contents.errors[path] = error
            continue
        if isinstance(kind, FileFormat):
            contents.records.append(RecordFile(path, kind))
        elif kind == "inventory" or (_DOCUMENT.search(path.name) and (not by_name or paths[1:])):
            continue
        elif kind == "record" or (by_name and kind in ("numbers", "summary")):
            contents.records.append(RecordFile(path, formats.COLUMNS))
        elif kind == "numbers":
            unlabelled.append(path)
        elif by_name or formats.RECORD_SUFFIX.search(path.name):
            contents.errors[path] = InputError(f"{path}: {kind}")
        elif kind != "summary":
            unrecognised.append(path)
    # Unlabelled tables beside real records are not taken for records, unless --units is given.
    if contents.records and options.units is None:
        unrecognised += unlabelled
    else:
        contents.records += [RecordFile(path, formats.COLUMNS) for path in unlabelled]
    if unrecognised:
        contents.notes.append(f"Not recognised as records: {listed(p.name for p in unrecognised)}")
    contents.records.sort(key=lambda record: record.path)
    return contents


def _identify(path: Path, contents: FolderContents) -> FileFormat | str:
    """The file's format, "inventory", a result of `columns.recognise`, or why it is no record."""
    head = _head(path)
    if not head.strip():
        return "the file is empty; copy it again"
    if _ARCHIVE.match(head):
        return "this is an archive or a workbook; unpack it, or save it as CSV"
    if inventory := inventory_format(head):
        contents.inventories.append(path)
        whole = read_bytes(path, formats.MAX_BINARY_MB, "SEED") if inventory == "SEED" else b""
        return formats.MINISEED if seed.recognise(whole) else "inventory"
    text = decode(head, whole=False) or ""
    return (
        formats.recognise(head, text)
        or columns.recognise(text)
        or f"this is not a record in a known format, or too little of one; use {formats.NAMES}"
    )
