"""What HTTP clients cause to be logged, at a rate that they cannot raise."""

import asyncio
import logging

from aiohttp.http import HttpProcessingError
from aiohttp.web import RequestPayloadError

PERIOD_S = 60.0

log = logging.getLogger(__name__)

# It warns of each WebSocket request that names a subprotocol.
logging.getLogger("aiohttp.websocket").setLevel(logging.ERROR)


class ClientLog(logging.Handler):
    """Logs the first of each kind of trouble at once, and then a count for each period."""

    def __init__(self) -> None:
        super().__init__()
        self._held: dict[str, tuple[int, str]] = {}  # for each kind: how many, and the last one
        self.for_aiohttp = logging.Logger("aiohttp.server", logging.WARNING)
        self.for_aiohttp.addHandler(self)

    def report(self, kind: str, detail: str, error: BaseException | None = None) -> None:
        if kind in self._held:
            self._held[kind] = self._held[kind][0] + 1, detail
        else:
            log.warning("HTTP: %s: %s", kind, detail, exc_info=error)
            self._begin_period(kind)

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError | RequestPayloadError):
            # The error's own text quotes the request, which may hold the token.
            self.report("malformed request", record.getMessage())
        elif not isinstance(error, ConnectionError):
            self.report("failed request", record.getMessage(), error)

    def _begin_period(self, kind: str) -> None:
        self._held[kind] = 0, ""
        asyncio.get_running_loop().call_later(PERIOD_S, self._end_period, kind)

    def _end_period(self, kind: str) -> None:
        count, last = self._held.pop(kind)
        if count:
            log.warning("HTTP: %s: %d more in %g s; the last: %s", kind, count, PERIOD_S, last)
            self._begin_period(kind)
