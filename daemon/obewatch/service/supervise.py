"""No task is left dead: an output is started again, and anything else ends the process."""

import asyncio
import logging
import time
from collections import deque
from typing import NoReturn

from obewatch.errors import ObewatchError
from obewatch.monitor.monitor import Job

PAUSE_S = 1.0
MAX_FAILURES, WITHIN_S = 5, 60

log = logging.getLogger(__name__)


class TaskDied(ObewatchError):
    """The daemon cannot go on. Its supervisor should start a new one."""


async def supervise(name: str, job: Job, *, restart: bool) -> NoReturn:
    failures: deque[float] = deque(maxlen=MAX_FAILURES)
    while True:
        try:
            await job()
            cause = "it ended"
        except Exception as error:
            log.exception("%s failed", name)
            cause = repr(error)
        failures.append(time.monotonic())
        hopeless = len(failures) == MAX_FAILURES and failures[-1] - failures[0] < WITHIN_S
        if hopeless or not restart:
            raise TaskDied(f"{name} failed ({cause}), so the daemon stops")
        await asyncio.sleep(PAUSE_S)
