"""The open event between its revisions, refreshed less often where that takes longer."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import NoReturn

from obewatch.core.messages import EventDocument
from obewatch.monitor.monitor import Monitor

IDLE_S = 0.1
LEAST_REST_S, MOST_REST_S = 1.0, 5.0  # long enough for every viewer to ask again
REST_PER_WORK = 50  # seconds of rest for each second that a refresh took

log = logging.getLogger(__name__)


class OpenEvent:
    def __init__(self, monitor: Monitor, renewed: Callable[[], None]) -> None:
        self._monitor, self._renewed = monitor, renewed
        self._wanted: dict[str, None] = {}  # sensors, in the order asked for
        self._documents: dict[str, EventDocument] = {}  # by the sensor whose spectra they have

    def since(self, revision: EventDocument | None, sensor: str) -> EventDocument | None:
        """The present state of an open revision's event, or None until it has been made."""
        if revision is None or not revision.open:
            self._documents.clear()
            return None
        self._wanted[sensor] = None
        document = self._documents.get(sensor)
        return document if document and document.event_id == revision.event_id else None

    async def run(self) -> NoReturn:
        while True:
            while not self._wanted:
                await asyncio.sleep(IDLE_S)
            sensor, began = next(iter(self._wanted)), time.monotonic()
            for unwatched in self._documents.keys() - self._wanted:
                del self._documents[unwatched]
            del self._wanted[sensor]
            try:
                if document := await self._monitor.documents.open_event(sensor):
                    self._documents[sensor] = document
                    self._renewed()
            except Exception:  # the verdict must still be shown
                log.exception("the dashboard cannot follow the open event")
            rest_s = (time.monotonic() - began) * REST_PER_WORK
            await asyncio.sleep(min(max(rest_s, LEAST_REST_S), MOST_REST_S))
