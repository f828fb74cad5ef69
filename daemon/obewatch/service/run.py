"""The daemon as a process: it runs until SIGTERM or SIGINT."""

import asyncio
import logging
import signal
import sys
from collections.abc import Mapping

from obewatch.core.calibration import Calibration
from obewatch.core.settings.site import Config
from obewatch.service.daemon import open_daemon

# How long a worker thread may keep the event loop waiting for the interpreter. The default is 5 ms.
SWITCH_S = 0.0002

log = logging.getLogger(__name__)


async def run(config: Config, calibration: Mapping[str, Calibration]) -> None:
    sys.setswitchinterval(SWITCH_S)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with open_daemon(config, calibration) as daemon:
        await daemon.run(stop)
    log.info("stopped")
