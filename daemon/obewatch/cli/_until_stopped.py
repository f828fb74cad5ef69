"""Runs `demo`, `drill` and `replay` until they end or are interrupted."""

from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C and SIGTERM cancel the coroutine, so that it can clean up."""
    import asyncio
    import logging
    import signal

    async def main() -> None:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    logging.getLogger("obewatch.outputs.alarm_log").setLevel(logging.CRITICAL)  # alarms are printed
    asyncio.run(main())
