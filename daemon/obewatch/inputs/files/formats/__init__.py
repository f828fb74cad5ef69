"""The formats of record files. Each module can `recognise` a file's start, and `read` it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from obewatch.core.text import decode
from obewatch.inputs.files.component import Options, RecordedComponent
from obewatch.inputs.files.formats import columns, jma, knet, peer, sac, seed

HEAD_BYTES = 1 << 16
MAX_BINARY_MB = 500
MAX_TEXT_MB = 100
NAMES = "miniSEED, SAC, K-NET, KiK-net, JMA CSV, PEER AT2, or columns of numbers"


@dataclass(frozen=True)
class Format:
    read: Callable[[bytes, Path, Options], list[RecordedComponent]]
    limit_mb: int


MINISEED = Format(seed.read, MAX_BINARY_MB)
COLUMNS = Format(columns.read, MAX_TEXT_MB)


def recognise(head: bytes) -> Format | None:
    """The format that marks itself in these first bytes. Plain columns have no mark."""
    if sac.recognise(head):
        return Format(sac.read, MAX_BINARY_MB)
    if seed.recognise(head):
        return MINISEED
    text = decode(head, whole=False) or ""
    for marked, read in (
        (knet.recognise, knet.read),
        (jma.recognise, jma.read),
        (peer.recognise, peer.read),
        (sac.recognise_text, sac.read),
    ):
        if marked(text):
            return Format(read, MAX_TEXT_MB)
    return None
