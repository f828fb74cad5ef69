"""The last hours of raw records, from which events are resumed, revised and archived."""

import asyncio
import json
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from obewatch.core.messages import Bypass
from obewatch.store.database import Database, DatabaseFormat

FILE_NAME = "journal.db"
BATCH_S = 0.25  # how much a kill can lose, if the server has forgotten it too
MAX_WAITING_MB = 64
MAX_BYPASSES = 500

FORMAT = DatabaseFormat(
    migrations=[
        """
        CREATE TABLE batches (
            id INTEGER PRIMARY KEY, stored_s REAL NOT NULL,
            start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, entries BLOB NOT NULL);
        CREATE INDEX batches_by_time ON batches (end_ns, start_ns);
        CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)
        """
    ],
    pragmas="PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL",
)
_HEADER = struct.Struct("<qqI")  # an entry's start and end, and the length of its record
_PAGE = 64  # batches read at a time


class JournalRecord(NamedTuple):
    start_ns: int
    end_ns: int
    record: bytes


class Journal(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / FILE_NAME, FORMAT, batch_s=BATCH_S)
        # Called for each batch, so that what it `remember`s reaches the disk only with the records.
        self.before_batch: Callable[[], None] = lambda: None
        self._entries: list[JournalRecord] = []

    def add(self, entry: JournalRecord) -> None:
        self._entries.append(entry)
        self._wake.set()

    def keep_bypasses(self, bypasses: Iterable[Bypass]) -> None:
        """A copy of the latest, so that no test is judged even if the ledger cannot be read."""
        latest = sorted(bypasses, key=lambda bypass: bypass.until)[-MAX_BYPASSES:]
        self.remember("bypasses", json.dumps([each.model_dump(mode="json") for each in latest]))

    async def bypasses(self) -> list[Bypass]:
        return [*map(Bypass.model_validate, json.loads(await self.recall("bypasses") or "[]"))]

    async def flush(self) -> bool:
        if entries := self._entries:
            self._entries = []
            blob = b"".join(
                _HEADER.pack(e.start_ns, e.end_ns, len(e.record)) + e.record for e in entries
            )
            span_ns = min(e.start_ns for e in entries), max(e.end_ns for e in entries)
            self.write("INSERT INTO batches VALUES (NULL, ?, ?, ?, ?)", time.time(), *span_ns, blob)
            self.before_batch()
            if self.error:
                self._drop_oldest()
        return await super().flush()

    async def records(self, start_ns: int, end_ns: int) -> list[JournalRecord]:
        """The records that overlap this time, in the order in which they came."""
        ids = await self.read(
            "SELECT id FROM batches WHERE end_ns > ? AND start_ns < ? ORDER BY id", start_ns, end_ns
        )
        blobs = []
        for first in range(0, len(ids), _PAGE):
            page = [batch for (batch,) in ids[first : first + _PAGE]]
            marks = ", ".join("?" * len(page))
            sql = f"SELECT entries FROM batches WHERE id IN ({marks}) ORDER BY id"
            blobs += [blob for (blob,) in await self.read(sql, *page)]
        blobs += [values[-1] for values in self._unwritten()]

        def overlapping() -> list[JournalRecord]:
            entries = (entry for blob in blobs for entry in _unpack(blob))
            return [e for e in entries if e.end_ns > start_ns and e.start_ns < end_ns]

        return await asyncio.to_thread(overlapping)

    async def latest_ns(self) -> int | None:
        """A sample time of the records that came last."""
        rows = await self.read("SELECT start_ns FROM batches ORDER BY id DESC LIMIT 1")
        return rows[0][0] if rows else None

    async def prune(self, hours: float, max_mb: int) -> None:
        self.write(
            "DELETE FROM batches WHERE id < (SELECT id FROM batches WHERE stored_s >= ? LIMIT 1)",
            time.time() - hours * 3600,
        )
        used = "(page_count - freelist_count) * page_size"
        pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
        for (size,) in await self.read(f"SELECT {used} FROM {pragmas}"):
            if (excess := 1 - 0.9 * max_mb * 2**20 / size) > 0.1:
                low, high = "(SELECT min(id) FROM batches)", "(SELECT max(id) FROM batches)"
                self.write(f"DELETE FROM batches WHERE id < {low} + ({high} - {low}) * ?", excess)

    def _unwritten(self) -> Iterator[tuple[Any, ...]]:
        return (values for sql, values in self._waiting if sql.startswith("INSERT"))

    def _drop_oldest(self) -> None:
        """While the disk cannot be written, the newest records wait in memory."""
        size = sum(len(values[-1]) for values in self._unwritten())
        while size > MAX_WAITING_MB * 2**20:
            sql, values = self._waiting.popleft()
            size -= len(values[-1]) if sql.startswith("INSERT") else 0


def _unpack(blob: bytes) -> Iterator[JournalRecord]:
    at = 0
    while at < len(blob):
        start_ns, end_ns, length = _HEADER.unpack_from(blob, at)
        at += _HEADER.size + length
        yield JournalRecord(start_ns, end_ns, blob[at - length : at])
