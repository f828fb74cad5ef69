"""The formats of record files. To add one, write its module and add its row to a table below.

The module has a `recognise` function, which is given the start of a file, and a `read` function,
which returns the file's components or raises InputError.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import columns, jma, knet, peer, sac, seed

HEAD_BYTES = 1 << 16
MAX_BINARY_MB = 500
MAX_TEXT_MB = 100


@dataclass(frozen=True)
class FileFormat:
    name: str
    read: Callable[[bytes, Path, ReadOptions], list[RecordedComponent]]
    suffixes: str = ""  # a pattern; a file with such a suffix is an error if it is not recognised
    limit_mb: int = MAX_TEXT_MB


MINISEED = FileFormat("miniSEED", seed.read, "m(ini)?seed[23]?|ms[23d]?", MAX_BINARY_MB)
COLUMNS = FileFormat("columns of numbers", columns.read)  # tried last, as it has no signature

# The first `recognise` function that accepts a file decides its format.
_BINARY: dict[Callable[[bytes], bool], FileFormat] = {
    sac.recognise: FileFormat("SAC", sac.read, "sac", MAX_BINARY_MB),
    seed.recognise: MINISEED,
}
_TEXT: dict[Callable[[str], bool], FileFormat] = {
    knet.recognise: FileFormat("K-NET, KiK-net", knet.read, "(ns|ew|ud)[12]?"),
    jma.recognise: FileFormat("JMA CSV", jma.read),
    peer.recognise: FileFormat("PEER AT2", peer.read, "at2"),
    sac.recognise_text: FileFormat("SAC", sac.read),
}
_ALL = [MINISEED, *_BINARY.values(), *_TEXT.values()]
NAMES = f"{', '.join(dict.fromkeys(each.name for each in _ALL))}, or {COLUMNS.name}"
RECORD_SUFFIX = re.compile(rf"(?i)\.({'|'.join(each.suffixes for each in _ALL if each.suffixes)})$")


def recognise(head: bytes, text: str) -> FileFormat | None:
    """The format of the file that starts with `head`, which decodes to `text` if it is text."""
    binary = next((each for accepts, each in _BINARY.items() if accepts(head)), None)
    return binary or next((each for accepts, each in _TEXT.items() if accepts(text)), None)
