"""The data folder: its stores, its lock against a second daemon, and the operators' token."""

import fcntl
import logging
import os
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from obewatch.errors import InputError
from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox

EVENTS, TOKEN = "events", "token"
ARCHIVE_ROUTE, REPORT_ROUTE = "archive", "report"  # in the outbox, for folders yet to be written

log = logging.getLogger(__name__)


class Stores(NamedTuple):
    ledger: Ledger
    journal: Journal
    outbox: Outbox
    events_folder: Path


@asynccontextmanager
async def open_stores(folder: Path) -> AsyncIterator[Stores]:
    """The lock is on the folder itself: it needs no write, and it ends with the process."""
    async with AsyncExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(
                f"site.data_dir: cannot use {folder}: {error.strerror}; name a folder that this "
                "user can write"
            ) from None
        stack.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"site.data_dir: another obewatch is using {folder}; stop it, or give this one "
                "its own folder"
            ) from None
        ledger, journal = Ledger(folder), Journal(folder)
        stack.push_async_callback(ledger.close)
        stack.push_async_callback(journal.close)
        yield Stores(ledger, journal, Outbox(ledger), folder / EVENTS)


def own_token(folder: Path) -> str:
    path = folder / TOKEN
    with suppress(OSError, UnicodeError):
        if token := path.read_text(encoding="utf-8-sig").strip():
            return token
    token = secrets.token_urlsafe(24)
    try:
        path.unlink(missing_ok=True)
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(token + "\n")
    except OSError as error:
        log.error("cannot write %s (%s), so no operator can act on alarms", path, error.strerror)
    return token
