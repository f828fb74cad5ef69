"""The formats of record files. To add one, write its module and add its row to a table below.

The module has a `recognise` function, which is given the start of a file, and a `read` function,
which returns the file's components or raises InputError. A format that ObsPy or gmprocess reads
needs only a row in `recorders.py` or `agencies.py`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import (
    agencies,
    agency_reader,
    asdf,
    columns,
    jma,
    knet,
    nied_csv,
    peer,
    recorders,
    sac,
    seed,
    workbook,
)

HEAD_BYTES = 1 << 16
MAX_BINARY_MB = 500
MAX_TEXT_MB = 100


@dataclass(frozen=True)
class FileFormat:
    name: str
    read: Callable[[bytes, Path, ReadOptions], list[RecordedComponent]]
    suffixes: str = ""  # a pattern; a file with such a suffix is an error if it is not recognised
    limit_mb: int = MAX_TEXT_MB
    is_plain: bool = False  # it has no signature, so a document could be taken for it
    labelled: bool = True  # False if nothing in the file says that it is a record


@dataclass(frozen=True)
class Companion:
    """A file that comes with records, but is not one."""

    holds: str
    is_export: bool = False  # obewatch wrote it, so skipping it needs no note


Kind = FileFormat | Companion

MINISEED = FileFormat("miniSEED", seed.read, "m(ini)?seed[23]?|ms[23d]?", MAX_BINARY_MB)
_COLUMNS = FileFormat("columns of numbers", columns.read, is_plain=True)  # tried last
_RECORDER = FileFormat("a recorder's own file", recorders.read, "gcf|rt130|seg2", MAX_BINARY_MB)
_AGENCY = FileFormat("an agency's text format", agency_reader.read, "v[012][ac]|smc")

# The first `recognise` function that accepts a file decides its format.
_BINARY: dict[Callable[[bytes], object], FileFormat] = {
    recorders.by_signature: _RECORDER,
    asdf.recognise: FileFormat("ASDF", asdf.read, "", MAX_BINARY_MB),
    sac.recognise: FileFormat("SAC", sac.read, "sac", MAX_BINARY_MB),
    seed.recognise: MINISEED,
    recorders.by_structure: _RECORDER,
}
_COMPANIONS: list[Callable[[str], str | None]] = [agencies.companion, jma.companion]
_TEXT: dict[Callable[[str], object], FileFormat] = {
    knet.recognise: FileFormat("K-NET, KiK-net", knet.read, "(ns|ew|ud)[12]?"),
    nied_csv.recognise: FileFormat("K-NET, KiK-net", nied_csv.read),
    jma.recognise: FileFormat("JMA CSV", jma.read),
    agencies.recognise: _AGENCY,
    peer.recognise: FileFormat("PEER AT2", peer.read, "at2"),
    sac.recognise_text: FileFormat("SAC", sac.read),
    recorders.by_header: _RECORDER,
}
_ALL = [MINISEED, *_TEXT.values(), *_BINARY.values()]
NAMES = f"{', '.join(dict.fromkeys(each.name for each in _ALL))}, or {_COLUMNS.name}"
RECORD_SUFFIX = re.compile(rf"(?i)\.({'|'.join(each.suffixes for each in _ALL if each.suffixes)})$")


def recognise(head: bytes, text: str) -> Kind | None:
    """The kind of the file that starts with `head`, which decodes to `text` if it is text."""
    binary = next((each for accepts, each in _BINARY.items() if accepts(head)), None)
    return binary or _recognise_text(text)


def _recognise_text(text: str) -> Kind | None:
    if holds := next(filter(None, (companion(text) for companion in _COMPANIONS)), None):
        return Companion(holds)
    if known := next((each for accepts, each in _TEXT.items() if accepts(text)), None):
        return known
    table = columns.recognise(text)
    if table == "summary":
        return Companion("a spectrum or a summary", is_export=text.startswith("event_id,"))
    return replace(_COLUMNS, labelled=table == "record") if table else None


def recognise_workbook(data: bytes, path: Path) -> Kind | None:
    """Each sheet is taken as a text file, and the workbook is of the kind of its best sheet."""
    kinds = [_recognise_text(text) for text in workbook.sheets(data, path, HEAD_BYTES).values()]
    if records := [kind for kind in kinds if isinstance(kind, FileFormat)]:
        return FileFormat("xlsx", _read_workbook, labelled=any(each.labelled for each in records))
    return next((kind for kind in kinds if kind), None)


def _read_workbook(data: bytes, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    sheets = workbook.sheets(data, path)
    kinds = {name: _recognise_text(text[:HEAD_BYTES]) for name, text in sheets.items()}
    records = {name: kind for name, kind in kinds.items() if isinstance(kind, FileFormat)}
    records = {name: kind for name, kind in records.items() if kind.labelled} or records
    components = [
        component
        for name, kind in records.items()
        for component in kind.read(
            sheets[name].encode(), path / name if len(records) > 1 else path, options
        )
    ]
    components[0].notes += workbook.notes_on_skipped(path, [n for n in sheets if n not in records])
    return components
