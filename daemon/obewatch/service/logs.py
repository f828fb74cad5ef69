"""Log lines on standard error: one for each record, as text or as JSON."""

import atexit
import json
import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from logging.handlers import QueueHandler

from obewatch.core.settings.site import Log
from obewatch.core.times import iso
from obewatch.core.units import NS

MAX_WAITING = 10_000

_SYSLOG = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json, stream = as_json, os.fstat(sys.stderr.fileno())
        self._journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"

    def format(self, record: logging.LogRecord) -> str:
        when, level = iso(round(record.created * NS)), record.levelname.lower()
        # What a server sent must not be able to forge a line.
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            fields = {"time": when, "level": level, "logger": record.name, "message": message}
            lines = [json.dumps(fields | ({"exception": trace} if trace else {}))]
        else:
            stamp = "" if self._journal else f"{when} {level:<8} "
            lines = [stamp + message, *(trace or "").splitlines()]
        priority = f"<{_SYSLOG.get(record.levelno, 2)}>" if self._journal else ""
        return "\n".join(priority + line for line in lines)


class _Detached(QueueHandler):
    """A log reader that stalls must not stall the daemon, so a full queue drops the line."""

    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.queue.put_nowait(record)


def start_logging(settings: Log) -> None:
    records: queue.Queue[logging.LogRecord] = queue.Queue(MAX_WAITING)
    handler = _Detached(records)
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("obewatch").setLevel(settings.level.upper())
    logging.captureWarnings(True)

    def write() -> None:
        while True:
            with suppress(OSError):
                os.write(2, f"{records.get().getMessage()}\n".encode(errors="replace"))
            records.task_done()

    def finish() -> None:
        deadline = time.monotonic() + 1
        while records.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.01)

    threading.Thread(target=write, name="log", daemon=True).start()
    atexit.register(finish)
