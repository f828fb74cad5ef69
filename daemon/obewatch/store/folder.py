"""The data folder: one daemon at a time, and the token that only its user can read."""

import fcntl
import logging
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from obewatch.errors import InputError

EVENTS, TOKEN = "events", "token"

log = logging.getLogger(__name__)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself: it needs no write, and it ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(
            f"site.data_dir: cannot use {folder}: {error.strerror}; name a folder that this user "
            "can write"
        ) from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"site.data_dir: another obewatch is using {folder}; stop it, or give this one "
                "its own folder"
            ) from None
        yield
    finally:
        os.close(handle)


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
