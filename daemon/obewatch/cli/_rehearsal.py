"""What `demo` and `drill` share."""

from collections.abc import Coroutine
from contextlib import suppress
from typing import Annotated, Any

import typer

from obewatch.errors import InputError


def _speed(speed: float) -> float:
    if not 0.5 <= speed <= 10_000:
        raise InputError(f"--speed: {speed:g} is out of range; choose from 0.5 to 10000")
    return speed


Speed = Annotated[float, typer.Option(metavar="N", callback=_speed, help="Times real speed.")]


def perform(play: Coroutine[Any, Any, None]) -> None:
    """Run until it ends, or until Ctrl-C or SIGTERM has let it clear up."""
    import asyncio
    import logging
    import signal

    async def main() -> None:
        task = asyncio.ensure_future(play)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    logging.getLogger("obewatch.outputs.alarm_log").setLevel(logging.CRITICAL)  # alarms are shown
    asyncio.run(main())
