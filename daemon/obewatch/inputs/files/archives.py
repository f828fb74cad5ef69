"""Unpacks zip, tar and compressed files, so that they can be read as folders.

A member is known by the path that it would have if the archive were a folder, such as
`quake.zip/AOM001.NS`. Its bytes are in a temporary folder, under a name that cannot leave it.
"""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import IO, Any

from obewatch.core.text import MB, cause_of, decode, one_line, reporting_damage
from obewatch.errors import InputError

# These are for all the archives of one command together.
MAX_UNPACKED_MB = 1000
MAX_MEMBERS = 20_000
MAX_DEPTH = 3  # NIED's downloads are tar files of tar files

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_TAR = re.compile(rb".{257}ustar", re.DOTALL)
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UTF8_NAME = 0x800  # a flag of a zip's member

_Member = tuple[str, int, IO[bytes] | None]  # its name, stated size and bytes; a link has none


def _decompressor(head: bytes) -> Callable[[Path], Any] | None:
    return next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, head)), None)


def is_packed(head: bytes) -> bool:
    return bool(head.startswith(_ZIP) or _TAR.match(head) or _decompressor(head))


def is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "~$"))


class Unpacker:
    """Its temporary folder lasts as long as it does."""

    def __init__(self) -> None:
        self._copies: dict[Path, Path] = {}  # of each member and each of their folders
        self._bytes = self._members = 0

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="obewatch-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def on_disk(self, path: Path) -> Path:
        """Where the bytes of a file or a member are."""
        return self._copies.get(path, path)

    def unpack(self, path: Path, head: bytes) -> tuple[list[Path], list[str]]:
        """The archive's files, and the names of its links, which are not followed.

        A single compressed file gives `path` itself, which now stands for what it holds.
        """
        source, opener = self.on_disk(path), _decompressor(head)
        with reporting_damage(path, "this archive", "copy it again, or unpack it yourself"):
            if opener:
                with opener(source) as content:
                    if not _TAR.match(content.read(512)):
                        content.seek(0)
                        self._copies[path] = self._save(path, self._new_folder(), content)
                        return [path], []
            members = _of_zip(source, path) if head.startswith(_ZIP) else _of_tar(source)
            return self._save_all(path, members)

    def _save_all(self, path: Path, members: Iterator[_Member]) -> tuple[list[Path], list[str]]:
        files: dict[Path, Path] = {}
        folders: dict[Path, Path] = {}
        links = []
        for name, size, content in members:
            self._count(path, size, members=1, stated=True)
            parts = [part for part in re.split(r"[/\\]", one_line(name)) if part.strip(". ")]
            if name.endswith("/") or not parts or any(map(is_hidden, parts)):
                continue
            if content is None:
                links.append(parts[-1])
                continue
            member = path.joinpath(*parts)
            for number in count(2):  # a name may be in an archive twice
                if member not in files:
                    break
                member = member.with_name(f"{number}-{parts[-1]}")
            if member.parent not in folders:
                folders[member.parent] = self._new_folder()
            files[member] = self._save(member, folders[member.parent], content)
        self._copies |= folders | files
        return sorted(files), links

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    def _save(self, member: Path, folder: Path, content: IO[bytes]) -> Path:
        copy = folder / member.name
        while True:
            chunk = content.read(MB)
            self._count(member, len(chunk))
            try:
                with copy.open("ab") as file:
                    file.write(chunk)
            except OSError as error:
                raise InputError(
                    f"{member}: it cannot be unpacked in {tempfile.gettempdir()} "
                    f"({error.strerror or cause_of(error)}); make room, or set TMPDIR"
                ) from None
            if not chunk:
                return copy

    def _count(self, path: Path, size: int, members: int = 0, *, stated: bool = False) -> None:
        """Refuse by the size that is stated, and again by the size that comes out."""
        self._members += members
        if self._bytes + size > MAX_UNPACKED_MB * MB or self._members > MAX_MEMBERS:
            raise InputError(
                f"{path}: over the limit of {MAX_UNPACKED_MB:,} MB or {MAX_MEMBERS:,} files "
                "unpacked at a time; unpack it yourself, and name the records that you want"
            )
        self._bytes += 0 if stated else size


def _of_zip(source: Path, path: Path) -> Iterator[_Member]:
    with zipfile.ZipFile(source) as archive:
        for entry in archive.infolist():
            name = entry.filename
            if entry.flag_bits & 1:
                raise InputError(f"{path}: it needs a password; unpack it yourself")
            if not entry.flag_bits & _UTF8_NAME:  # Windows writes names in its own code page
                name = decode(name.encode("cp437", "replace")) or name
            if entry.external_attr >> 28 == 0o12:  # Unix's mode for a symbolic link
                yield name, 0, None
            else:
                with archive.open(entry) as content:
                    yield name, entry.file_size, content


def _of_tar(source: Path) -> Iterator[_Member]:
    with tarfile.open(source) as archive:
        for entry in archive:
            content = archive.extractfile(entry) if entry.isfile() else None
            yield entry.name + "/" * entry.isdir(), entry.size, content
        # `tarfile` stops silently at a damaged or missing header, but a whole tar ends in zeros.
        assert archive.fileobj is not None
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it is cut short")
        archive.fileobj.read(16 * MB)  # past the padding, as gzip checks its sum only at the end
