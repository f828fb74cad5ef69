"""Sorts the files under some paths into records, inventories and everything else."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from obewatch.core.notes import Note
from obewatch.core.text import decode, listed, read_bytes, unreadable
from obewatch.errors import InputError
from obewatch.inputs.files import archives, formats
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import FileFormat, Kind, seed, workbook
from obewatch.inputs.metadata import inventory_format

MAX_FILES = 20_000
MANIFEST = "manifest.json"

_DOCUMENT = re.compile(
    r"(?i)^(readme|licen[sc]e)|\.(json|md|toml|html?|pdf|png|jpe?g|svg|log|py|db|ini)$"
)
_ZIPPED_DOCUMENT = re.compile(r"(?i)\.(docx|pptx|hwpx|od[tps]|kmz|npz)$")
_OTHER_CONTAINERS = {
    (b"7z\xbc\xaf", b"Rar!"): "this is a 7z or RAR archive; unpack it, or pack it as zip or tar",
    (b"\xd0\xcf\x11\xe0",): "this is an old or encrypted workbook; save it as .xlsx or CSV",
}


FileContents = tuple[list[RecordedComponent], str]  # with the file's SHA-256


@dataclass(frozen=True)
class RecordFile:
    path: Path  # as the user knows it, which may lead into an archive
    format: FileFormat
    on_disk: Path
    _kept: list[FileContents] = field(default_factory=list, compare=False, repr=False)

    def keep(self, contents: FileContents) -> None:
        """Spare the next `read` its work. Only that one, because its caller changes the result."""
        self._kept.append(contents)

    def read(self, options: ReadOptions) -> FileContents:
        if self._kept:
            return self._kept.pop()
        data = read_bytes(self.on_disk, self.format.limit_mb, "a record of this format")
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

    def note(self, kind: str, names: Sequence[str]) -> None:
        if names:
            self.notes.append(Note(f"{kind}: {listed(names)}", kind, *names))


class FileScan:
    """The contents of the folders, archives and files that the user named, and of those inside."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._paths, self._options = paths, options
        self.unpacker = archives.Unpacker()
        self.named: list[FolderContents] = []
        self.below: list[FolderContents] = []
        files: dict[Path, list[Path]] = {}
        for path in _distinct(paths):
            if not path.is_dir():
                files.setdefault(path.parent, []).append(path)
                continue
            for folder, inside in list(_walk(path)):
                self._add(folder, inside, named=folder == path)
        for folder, inside in files.items():
            self._add(folder, inside, named=True, by_name=True)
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
        notes = "".join(f" ({note})" for note in [n for c in self.all for n in c.notes][:3])
        named = listed(map(str, self._paths), 3)
        return InputError(f"{named}: {only}no records{notes}; give {formats.NAMES}")

    def _add(
        self, folder: Path, paths: list[Path], *, named: bool, by_name: bool = False, depth: int = 0
    ) -> FolderContents:
        contents = FolderContents(folder, is_archive=not by_name and folder / MANIFEST in paths)
        (self.named if named else self.below).append(contents)
        kinds: dict[Path, Kind | str] = {}
        for path in paths:
            try:
                if kind := self._identify(path, contents, by_name, depth):
                    kinds[path] = kind
            except InputError as error:
                contents.errors[path] = error
        self._classify(contents, kinds, by_name=by_name)
        return contents

    def _identify(
        self, path: Path, contents: FolderContents, by_name: bool, depth: int
    ) -> Kind | str | None:
        """The file's kind, or why it is no record. None for an inventory or an archive."""
        on_disk = self.unpacker.on_disk(path)
        head = _head(on_disk)
        if not head.strip():
            return "the file is empty; copy it again"
        if workbook.recognise(on_disk, head):
            data = read_bytes(on_disk, formats.MAX_TEXT_MB, "a workbook")
            return formats.recognise_workbook(data, path) or "no sheet of it holds a record"
        if archives.is_packed(head) and not _ZIPPED_DOCUMENT.search(path.name):
            if depth >= archives.MAX_DEPTH:
                raise InputError(f"{path}: over the limit of {depth} archives in one another")
            members, links = self.unpacker.unpack(path, head)
            if members == [path]:
                return self._identify(path, contents, by_name, depth + 1)
            self._add_members(path, members, links, named=by_name, depth=depth + 1)
            return None
        if inventory := inventory_format(head):
            contents.inventories.append(on_disk)
            is_seed = inventory == "SEED"
            whole = read_bytes(on_disk, formats.MAX_BINARY_MB, "SEED") if is_seed else b""
            return formats.MINISEED if seed.recognise(whole) else None
        return (
            formats.recognise(head, decode(head, whole=False) or "")
            or next((why for magic, why in _OTHER_CONTAINERS.items() if head.startswith(magic)), "")
            or f"this is not a record in a known format, or too little of one; use {formats.NAMES}"
        )

    def _add_members(
        self, path: Path, members: list[Path], links: list[str], *, named: bool, depth: int
    ) -> None:
        folders: dict[Path, list[Path]] = {} if members else {path: []}
        for member in members:
            folders.setdefault(member.parent, []).append(member)
        for folder, inside in folders.items():
            contents = self._add(folder, inside, named=named and folder == path, depth=depth)
            contents.note("Links in an archive are not followed", links)

    def _classify(
        self, contents: FolderContents, kinds: dict[Path, Kind | str], *, by_name: bool
    ) -> None:
        unlabelled: list[RecordFile] = []
        companions: list[str] = []
        unrecognised: list[str] = []
        alone = by_name and len(self._paths) == 1
        for path, kind in kinds.items():
            is_document = _DOCUMENT.search(path.name) and not alone
            if isinstance(kind, FileFormat):
                record = RecordFile(path, kind, self.unpacker.on_disk(path))
                if not (is_document and kind.is_plain):
                    (contents.records if kind.labelled or by_name else unlabelled).append(record)
            elif is_document:
                continue
            elif isinstance(kind, formats.Companion) and alone:
                contents.errors[path] = InputError(
                    f"{path}: this is {kind.holds}, not a record of acceleration; give that record"
                )
            elif isinstance(kind, formats.Companion):
                companions += [] if kind.is_export else [path.name]
            elif by_name or formats.RECORD_SUFFIX.search(path.name):
                contents.errors[path] = InputError(f"{path}: {kind}")
            else:
                unrecognised.append(path.name)
        # Unlabelled tables beside real records are not taken for records, unless a flag says how.
        if contents.records and not self._options.states_scale:
            unrecognised += [record.path.name for record in unlabelled]
        else:
            contents.records += unlabelled
        contents.note("Skipped, as spectra, summaries, velocity or displacement", companions)
        contents.note("Not recognised as records", unrecognised)
        contents.records.sort(key=lambda record: record.path)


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
        return sorted(name for name in names if not archives.is_hidden(name))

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
