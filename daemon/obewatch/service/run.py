"""The daemon with its data folder claimed and its HTTP server up."""

import asyncio
import logging
import signal
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import NamedTuple

from obewatch.core.calibration import Calibration
from obewatch.core.settings.site import Config
from obewatch.outputs.web.server import serve
from obewatch.service.daemon import Daemon
from obewatch.service.view import View
from obewatch.store.folder import claim, own_token

# How long a worker thread may keep the event loop waiting for the interpreter. The default is 5 ms.
SWITCH_S = 0.0002

log = logging.getLogger(__name__)


class RunningDaemon(NamedTuple):
    daemon: Daemon
    port: int
    token: str


@asynccontextmanager
async def served(
    config: Config, calibration: Mapping[str, Calibration], *, drill: bool = False
) -> AsyncIterator[RunningDaemon]:
    with claim(config.site.data_dir):
        token = config.http.token() or own_token(config.site.data_dir)
        async with (
            Daemon.opened(config, calibration, drill=drill) as daemon,
            serve(View(daemon), token) as port,
        ):
            log.info("dashboard on http://%s:%d/", config.http.listen.rpartition(":")[0], port)
            yield RunningDaemon(daemon, port, token)


def stop_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def run(config: Config, calibration: Mapping[str, Calibration]) -> None:
    sys.setswitchinterval(SWITCH_S)
    stop = stop_signal()
    async with served(config, calibration) as (daemon, _, _):
        await daemon.run(stop)
    log.info("stopped")
