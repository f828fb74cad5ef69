"""A SQLite file that never makes the event loop wait."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

from obewatch.errors import InputError, ObewatchError

RETRY_S = 1.0
MAX_WAITING = 100_000  # statements, while the disk cannot be written

Statement = tuple[str, tuple[Any, ...]]
Result = TypeVar("Result")

log = logging.getLogger(__name__)


class StorageError(ObewatchError):
    """The disk, or a file on it, cannot be used."""


class DatabaseFormat(NamedTuple):
    """A file's schema, as the scripts that bring it from each version to the next."""

    migrations: Sequence[str]
    pragmas: str = ""


def connect(path: Path, schema: DatabaseFormat, *, migrate: bool = True) -> sqlite3.Connection:
    """Open a file, and create or migrate it. Each migration happens whole, or not at all."""
    mode = "rwc" if migrate else "rw"  # SQLite falls back to reading where it may not write
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True, timeout=2)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > len(schema.migrations):
            raise InputError(
                f"{path} has format {version}, and this obewatch knows up to "
                f"{len(schema.migrations)}; run the newer release, or restore a backup"
            )
        connection.executescript(schema.pragmas)
        pending = schema.migrations[version:] if migrate else []
        for number, script in enumerate(pending, version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def query(path: Path, schema: DatabaseFormat, sql: str, *values: object) -> list[Any]:
    """Read a file in whatever format it has, because an older daemon may still be writing it."""
    try:
        with closing(connect(path, schema, migrate=False)) as connection:
            return connection.execute(sql, values).fetchall()
    except sqlite3.Error as error:
        raise StorageError(f"cannot read {path}: {error}") from None


class Database:
    """Writes wait in memory and are committed in order by a thread, for as long as that takes.

    What is written in one turn of the event loop is committed together.
    """

    def __init__(self, path: Path, schema: DatabaseFormat, *, batch_s: float = 0) -> None:
        self.path = path
        self.error: str | None = None
        self.set_aside: Path | None = None  # where a damaged file was moved
        self.missed_reads = 0  # reads that failed, of a file that may have held the answer
        self._schema, self._batch_s = schema, batch_s
        self._waiting: deque[Statement] = deque()
        self._state: dict[str, str] = {}
        self._wake = asyncio.Event()
        self._flushing = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, path.stem)
        self._connection: sqlite3.Connection | None = None

    @property
    def idle(self) -> bool:
        """Whether every write is on disk."""
        return not self._waiting and not self._flushing.locked()

    def write(self, sql: str, *values: object) -> None:
        self._waiting.append((sql, values))
        if len(self._waiting) > MAX_WAITING and self.error:
            self._waiting.popleft()
        self._wake.set()

    def remember(self, key: str, value: str) -> None:
        """Keep a value in the `state` table. Only the newest for each key waits."""
        self._state[key] = value
        self._wake.set()

    async def recall(self, key: str) -> str | None:
        rows = await self.read("SELECT value FROM state WHERE key = ?", key)
        return self._state.get(key, rows[0][0] if rows else None)

    async def read(self, sql: str, *values: object) -> list[Any]:
        """Rows, after all earlier writes if the disk allows. An unreadable file gives none."""
        await self.flush()
        if (rows := await self._in_thread([(sql, values)])) is None:
            self.missed_reads += await asyncio.to_thread(self._holds_anything)
        return rows or []

    async def retry_read(self, reading: Callable[[], Awaitable[Result]]) -> Result:
        """Repeat `reading` until the disk has answered every read that it makes."""
        while True:
            before, result = self.missed_reads, await reading()
            if self.missed_reads == before:
                return result
            await asyncio.sleep(RETRY_S)

    async def flush(self) -> bool:
        """Whether all that was written before this call is now on disk."""
        async with self._flushing:
            if not self._waiting and not self._state:
                return True
            batch, state = self._waiting, self._state
            self._waiting, self._state = deque(), {}
            remembered = [("REPLACE INTO state VALUES (?, ?)", item) for item in state.items()]
            # A cancelled wait leaves the commit running, so the batch must not be queued again.
            if await asyncio.shield(self._in_thread([*batch, *remembered])) is not None:
                if self.error:
                    log.info("%s can be written again", self.path)
                self.error = None
                return True
            batch.extend(self._waiting)
            self._waiting, self._state = batch, state | self._state
            return False

    async def run(self) -> NoReturn:
        while True:
            await self._wake.wait()
            await asyncio.sleep(self._batch_s)
            self._wake.clear()
            while not await self.flush():
                await asyncio.sleep(RETRY_S)

    async def close(self) -> None:
        await self.flush()
        await asyncio.wrap_future(self._thread.submit(self._disconnect))
        self._thread.shutdown()

    def _in_thread(self, batch: list[Statement]) -> asyncio.Future[list[Any] | None]:
        return asyncio.wrap_future(self._thread.submit(self._execute, batch))

    def _execute(self, batch: list[Statement]) -> list[Any] | None:
        """One transaction. Gives the last statement's rows, or None if it failed."""
        try:
            self._connection = connection = self._connection or connect(self.path, self._schema)
            with connection:
                for sql, alike in groupby(batch, itemgetter(0)):
                    *earlier, last = (values for _, values in alike)
                    if earlier:
                        connection.executemany(sql, earlier)
                    rows = connection.execute(sql, last).fetchall()
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.ProgrammingError | sqlite3.IntegrityError):
                raise
            self._disconnect()
            if self.error is None:
                log.error("cannot use %s: %s", self.path, error)
            self.error = f"{self.path.name}: {error}"
            if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                self._move_aside()
            return None
        return rows

    def _holds_anything(self) -> bool:
        try:
            return self.path.stat().st_size > 0
        except OSError as error:
            return not isinstance(error, FileNotFoundError)

    def _move_aside(self) -> None:
        """Monitoring must go on, and a repair must stay possible."""
        aside = self.path.with_name(f"{self.path.stem}.damaged-{time.time_ns()}.db")
        for suffix in ("-wal", "-shm", "-journal", ""):
            with suppress(OSError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
                self.set_aside = aside

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None
