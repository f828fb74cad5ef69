"""A zip file made piece by piece, so that it needs neither memory nor room on the disk."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

PIECE_BYTES = 256 * 1024


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self._held = bytearray()

    def write(self, data: Any) -> int:
        self._held += data
        return len(data)

    def drain(self) -> bytes:
        held, self._held = bytes(self._held), bytearray()
        return held


def zipped(folder: str, files: Mapping[str, Path]) -> Iterator[bytes]:
    """No piece is empty. Nothing is compressed: miniSEED already is."""
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for name, path in files.items():
            entry = zipfile.ZipInfo.from_file(path, f"{folder}/{name}", strict_timestamps=False)
            with path.open("rb") as source, archive.open(entry, "w") as target:
                while piece := source.read(PIECE_BYTES):
                    target.write(piece)
                    yield pipe.drain()
    yield pipe.drain()
